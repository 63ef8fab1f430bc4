"""SASL and TLS against a real broker, for the command line's client and for the job."""

import subprocess
import sys
from types import SimpleNamespace

import pytest
import trustme
from cryptography.hazmat.primitives import serialization
from kafka import KafkaAdminClient
from kafka.admin import ScramMechanism, UserScramCredentialUpsertion
from msgspec import structs

from segstream.job.kafka.clients import jaas_quote
from segstream.job.kafka.preflight import PreflightError, check_kafka
from segstream.job.local import Broker
from segstream.job.local.process import free_ports
from segstream.job.settings.kafka import KafkaSettings

from .rig import SMALL, Rig, Sensor, expected_of, regimes

MARK = "tr0ub4dor"
PASSWORD = MARK + """ "; x='1' \\n ü org.apache.kafka.A ${env:HOME} \\"""
SECURITY = "org.apache.kafka.common.security"


def given(kafka):
    return {name: value for name, value in structs.asdict(kafka).items() if value}


def write_identity(authority, path):
    issued = authority.issue_cert("127.0.0.1")
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    path.write_bytes(key + issued.cert_chain_pems[0].bytes())
    return str(path)


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A broker with PLAIN on one port, and SCRAM behind mutual TLS on another."""
    folder = tmp_path_factory.mktemp("secured")
    authority, ca_file = trustme.CA(), str(folder / "ca.pem")
    authority.cert_pem.write_to_path(ca_file)
    (folder / "password").write_text(PASSWORD + "\n", encoding="utf-8")
    plain_port, tls_port = free_ports(2)
    properties = {
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_plaintext.plain.sasl.jaas.config": (
            f"{SECURITY}.plain.PlainLoginModule required user_reader={jaas_quote(PASSWORD)};"
        ),
        "listener.name.sasl_ssl.sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": (
            f"{SECURITY}.scram.ScramLoginModule required;"
        ),
        "listener.name.sasl_ssl.ssl.client.auth": "required",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": write_identity(authority, folder / "broker.pem"),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": ca_file,
    }
    listeners = {"SASL_PLAINTEXT": plain_port, "SASL_SSL": tls_port}
    with Broker(folder, listeners=listeners, properties=properties) as broker:
        broker.create_topics("readings")
        with KafkaAdminClient(bootstrap_servers=broker.address) as admin:
            user = UserScramCredentialUpsertion("reader", ScramMechanism.SCRAM_SHA_512, PASSWORD)
            admin.alter_user_scram_credentials([user])
        login = {"username": "reader", "password": f"${{file:{folder / 'password'}}}"}
        yield SimpleNamespace(
            broker=broker,
            plain=KafkaSettings(
                bootstrap_servers=f"127.0.0.1:{plain_port}", sasl_mechanism="PLAIN", **login
            ),
            scram=KafkaSettings(
                bootstrap_servers=f"127.0.0.1:{tls_port}",
                sasl_mechanism="SCRAM-SHA-512",
                ca_file=ca_file,
                client_file=write_identity(authority, folder / "client.pem"),
                **login,
            ),
        )


def test_the_job_runs_over_scram_and_mutual_tls_and_shows_no_secret(secured, cluster, tmp_path):
    kafka = given(secured.scram)
    kafka["password"] = "${env:KAFKA_LOGIN}"  # A name that Flink would not mask by itself.
    sensor = Sensor("pump", regimes(1), SMALL)
    with Rig(secured.broker, cluster, tmp_path, kafka=kafka, detector=SMALL) as rig:
        rig.send(sensor.reading(4000))
        rig.submit(env={"KAFKA_LOGIN": PASSWORD})

        assert sensor.expected
        assert rig.events() == expected_of([sensor])
        pages = [rig.job.rest(page) for page in ("", "/config", "/plan", "/jobmanager/config")]
        assert MARK not in cluster.logs() + str(pages)


@pytest.mark.parametrize("listener", ["plain", "scram"])
def test_the_command_lines_client_logs_in_and_sees_topics(secured, listener):
    with pytest.raises(PreflightError, match="has no topic 'absent' that"):
        check_kafka(getattr(secured, listener), ["readings", "absent"], timeout=60)


def test_produce_and_watch_log_in(secured):
    login = [f"--set=kafka.{name}={value}" for name, value in given(secured.scram).items()]

    def run(*words, stdin=""):
        command = [sys.executable, "-m", "segstream.job.cli", *words, "--topic=readings", *login]
        return subprocess.run(command, input=stdin, capture_output=True, text=True, check=True)

    assert "Sent 2 samples" in run("produce", stdin="1\n2\n").stderr
    assert "offset 0: it is not from this job" in run("watch", "--idle", "5").stderr


@pytest.mark.parametrize(
    ("listener", "mistake", "cause"),
    [
        ("plain", {"password": "${env:WRONG}"}, "refused the login"),
        ("scram", {"password": "${env:WRONG}"}, "refused the login"),
        ("plain", {"sasl_mechanism": "SCRAM-SHA-256"}, "does not offer this SASL mechanism"),
        ("scram", {"ca_file": None}, "certificate that is not trusted"),
        ("plain", {"sasl_mechanism": None, "username": None}, "does not answer"),
    ],
)
def test_a_mistake_is_named_in_one_line_without_the_secret(
    secured, monkeypatch, caplog, listener, mistake, cause
):
    monkeypatch.setenv("WRONG", MARK)

    with pytest.raises(PreflightError, match=cause) as refusal:
        check_kafka(structs.replace(getattr(secured, listener), **mistake), timeout=3)

    assert "\n" not in str(refusal.value)
    assert MARK not in str(refusal.value) + caplog.text
