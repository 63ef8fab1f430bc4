"""SASL and TLS against a real broker, for the command line's client and for the job."""

import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import trustme
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
)
from cryptography.hazmat.primitives import serialization
from kafka import KafkaAdminClient
from kafka.admin import ScramMechanism, UserScramCredentialUpsertion
from msgspec import structs

from segstream.core import SettingsError
from segstream.job.kafka.clients import jaas_quote
from segstream.job.kafka.jars import job_jars
from segstream.job.kafka.preflight import PreflightError, check_kafka
from segstream.job.local import Broker, LocalError, wait_until
from segstream.job.local.process import free_ports
from segstream.job.settings.kafka import KafkaSettings

from . import tokens
from .rig import SMALL, Rig, Sensor, by_stream, expected_of, regimes

pytestmark = pytest.mark.slow

MARK = "tr0ub4dor"
PASSWORD = MARK + """ "; x='1' \\n ü org.apache.kafka.A ${env:HOME} \\"""
CLIENT_SECRET = f"{MARK}-for-oauth"
SECURITY = "org.apache.kafka.common.security"
OAUTH = "listener.name.sasl_plaintext.oauthbearer.sasl"
PLUGIN = f"""package plugin;
public class Login extends {SECURITY}.oauthbearer.OAuthBearerLoginCallbackHandler {{}}"""
BUILD_PLUGIN = """
import shutil, sys, pathlib
from pyflink.datastream import StreamExecutionEnvironment
from segstream.job.kafka.jars import job_jars
from segstream.operators.bridge import add_jars, compile_java
add_jars(StreamExecutionEnvironment.get_execution_environment(), job_jars(plain=True))
compile_java([pathlib.Path("Login.java").absolute()], pathlib.Path("classes").absolute())
shutil.move(shutil.make_archive("plugin", "zip", "classes"), "plugin.jar")
"""


def given(kafka):
    return {name: value for name, value in structs.asdict(kafka).items() if value}


def let_only_write(broker, user, topic):
    where = ResourceType.TOPIC, topic, ResourcePatternType.LITERAL
    rule = AclBinding(*where, user, "*", AclOperation.WRITE, AclPermissionType.ALLOW)
    admin = AdminClient({"bootstrap.servers": broker.address})
    admin.create_acls([rule])[rule].result()


def write_identity(authority, path):
    issued = authority.issue_cert("127.0.0.1")
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    path.write_bytes(key + issued.cert_chain_pems[0].bytes())
    return str(path)


@pytest.fixture(scope="module")
def oauth(tmp_path_factory):
    keys = tmp_path_factory.mktemp("oauth") / "keys.json"
    with tokens.token_endpoint("gateway", CLIENT_SECRET, keys) as url:
        yield SimpleNamespace(url=url, keys=keys.as_uri())


@pytest.fixture(scope="module")
def secured(tmp_path_factory, oauth):
    """A broker with PLAIN and OAuth on one port, and SCRAM behind mutual TLS on another."""
    folder = tmp_path_factory.mktemp("secured")
    authority, ca_file = trustme.CA(), str(folder / "ca.pem")
    authority.cert_pem.write_to_path(ca_file)
    (folder / "password").write_text(PASSWORD + "\n", encoding="utf-8")
    plain_port, tls_port = free_ports(2)
    properties = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "allow.everyone.if.no.acl.found": "true",
        "super.users": "User:ANONYMOUS",
        "sasl.enabled.mechanisms": "PLAIN,OAUTHBEARER",
        f"{OAUTH}.jaas.config": f"{SECURITY}.oauthbearer.OAuthBearerLoginModule required;",
        f"{OAUTH}.server.callback.handler.class": (
            f"{SECURITY}.oauthbearer.OAuthBearerValidatorCallbackHandler"
        ),
        "sasl.oauthbearer.jwks.endpoint.url": oauth.keys,
        "sasl.oauthbearer.expected.audience": tokens.AUDIENCE,
        "sasl.oauthbearer.expected.issuer": tokens.ISSUER,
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
    with ExitStack() as stack:
        with pytest.MonkeyPatch.context() as patch:
            allowed = f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={oauth.keys}"
            patch.setenv("JAVA_TOOL_OPTIONS", allowed)
            broker = stack.enter_context(Broker(folder, listeners=listeners, properties=properties))
        (folder / "secret").write_text(CLIENT_SECRET)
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
            oauth=KafkaSettings(
                bootstrap_servers=f"127.0.0.1:{plain_port}",
                sasl_mechanism="OAUTHBEARER",
                token_url=oauth.url,
                scope=tokens.SCOPE,
                username="gateway",
                password=f"${{file:{folder / 'secret'}}}",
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
        # These rights were enough for 0.1.0, but are not for reusing transactional ids.
        let_only_write(secured.broker, "User:reader", rig.changes)
        rig.send(sensor.reading(4000))
        rig.submit(env={"KAFKA_LOGIN": PASSWORD})

        assert sensor.expected
        assert rig.events() == expected_of([sensor])
        pages = [rig.job.rest(page) for page in ("", "/config", "/plan", "/jobmanager/config")]
        assert MARK not in cluster.logs() + str(pages)
        assert "Each checkpoint takes a new transactional id" in cluster.logs()
        assert rig.job.failures() == []


def test_a_job_moves_to_other_brokers_with_oauth_and_then_to_a_plugin(
    broker, secured, cluster, tmp_path
):
    """Those brokers know neither its offsets nor, as if it had expired, its last transaction."""
    sensor = Sensor("pump", regimes(1), SMALL)
    with Rig(broker, cluster, tmp_path, detector=SMALL) as old:
        old.tables["job"]["checkpoint_interval_ms"] = 3_600_000
        old.tables["flink"] = {"execution.checkpointing.min-pause": "1h"}
        old.send(*(sensor.reading(100) for _ in range(40)))
        old.submit()
        wait_until(lambda: old.written() == len(sensor.expected), "events in a transaction")
        savepoint = old.job.stop_with_savepoint(tmp_path)
        assert by_stream(old.read(old.changes)) == expected_of([sensor])
    sensor.expected.clear()

    kafka = given(secured.oauth)
    with Rig(secured.broker, cluster, tmp_path, name=old.name, kafka=kafka, detector=SMALL) as rig:
        rig.send(*(sensor.reading(50) for _ in range(60)))
        rig.submit(savepoint=savepoint)
        assert rig.events() == expected_of([sensor]) != {}
        assert "The brokers do not know a restored transaction" in cluster.logs()
        assert rig.job.failures() == []
        savepoint = rig.job.stop_with_savepoint(tmp_path)

        (tmp_path / "Login.java").write_text(PLUGIN)
        subprocess.run([sys.executable, "-c", BUILD_PLUGIN], cwd=tmp_path, check=True)
        rig.tables["kafka"]["plugins"] = [str(tmp_path / "plugin.jar")]
        rig.tables["kafka"]["properties"] = {"sasl.login.callback.handler.class": "plugin.Login"}
        with pytest.raises(LocalError, match=r"segstream: plugin.Login is built .* bundle --plain"):
            rig.submit(savepoint=savepoint)
        rig.send(sensor.reading(3000))
        rig.submit(savepoint=savepoint, connector=job_jars(plain=True)[0])

        assert rig.events() == expected_of([sensor])
        assert rig.read(rig.letters) == []
        assert rig.job.failures() == []
        assert MARK not in cluster.logs()


@pytest.mark.parametrize("listener", ["plain", "scram", "oauth"])
def test_the_command_lines_client_logs_in_and_sees_topics(secured, listener):
    with pytest.raises(PreflightError, match="has no topic 'absent' that"):
        check_kafka(getattr(secured, listener), ["readings", "absent"], timeout=60)


def test_a_refused_client_secret_is_named_and_not_shown(secured, monkeypatch):
    monkeypatch.setenv("WRONG", MARK)

    with pytest.raises(SettingsError, match=r"gave no token \(status 401\)") as refusal:
        check_kafka(structs.replace(secured.oauth, password="${env:WRONG}"))

    assert MARK not in str(refusal.value)


@pytest.mark.parametrize("listener", ["scram", "oauth"])
def test_produce_and_watch_log_in(secured, listener):
    settings = given(getattr(secured, listener))
    login = [f"--set=kafka.{name}={value}" for name, value in settings.items()]

    def run(*words, stdin=""):
        command = [sys.executable, "-m", "segstream.tools.cli", *words, "--topic=readings", *login]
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
