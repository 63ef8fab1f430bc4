"""The deployment files, as far as they can be checked with no container engine."""

import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from ruamel.yaml import YAML

from segstream.job.local.cluster import flink_home
from segstream.job.settings import load_settings
from segstream.tools.cli.views.page import PORT

ROOT = Path(__file__).resolve().parents[2]
SERVICES = YAML(typ="safe").load(ROOT / "docker-compose.yml")["services"]
DOCKERFILE = (ROOT / "deploy" / "Dockerfile").read_text()
CONFIG_MAP, _, DEPLOYMENT = YAML(typ="safe").load_all(ROOT / "deploy" / "flink-deployment.yaml")
SPEC = DEPLOYMENT["spec"]


def test_the_compose_file_fits_the_compose_specification():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    result = subprocess.run([*check, ROOT / "docker-compose.yml"], capture_output=True, text=True)

    assert result.returncode == 0, result.stdout


def test_compose_publishes_on_loopback_only_and_waits_on_real_health_checks():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    awaited = {
        name
        for service in SERVICES.values()
        for name, need in service.get("depends_on", {}).items()
        if need["condition"] == "service_healthy"
    }

    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    assert awaited == {name for name, service in SERVICES.items() if "healthcheck" in service}


def test_compose_creates_the_topics_of_its_job_file():
    settings = load_settings(
        ROOT / "flink-conf" / "job.toml", environ=SERVICES["job"]["environment"]
    )
    created = re.search(r"for topic in (.*);", SERVICES["topics"]["command"][-1])[1].split()
    listeners = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]

    assert set(settings.required_topics) == set(created)
    assert f"INTERNAL://{settings.kafka.bootstrap_servers}" in listeners


def test_each_flink_container_is_told_where_the_jobmanager_is():
    for name in ("jobmanager", "taskmanager", "job"):
        assert SERVICES[name]["environment"]["JOB_MANAGER_RPC_ADDRESS"] == "jobmanager"


def test_compose_serves_the_live_page_from_an_image_with_the_extra_web():
    page = SERVICES["page"]

    assert re.search(r'pip install .* "/source\[web\]"', DOCKERFILE)
    assert page["command"] == [*SERVICES["watch"]["command"], "--web", "--host", "0.0.0.0"]
    assert page["ports"] == [f"127.0.0.1:{PORT}:{PORT}"]
    assert page["environment"] == SERVICES["job"]["environment"]


def test_neither_python_nor_the_jvm_is_process_1():
    """Python would ignore SIGTERM there, and the JVM would not reap the workers that end."""
    ours = [service for service in SERVICES.values() if service["image"] == SPEC["image"]]

    assert {service.get("init") for service in ours} == {True}
    assert SPEC["podTemplate"]["spec"]["shareProcessNamespace"] is True


def test_the_image_has_the_flink_of_the_wheel_and_copies_files_that_exist():
    copied = re.findall(r"^COPY (?!--from|\. )(?:--\S+ )?(.*) \S+$", DOCKERFILE, re.M)

    assert f"FROM flink:{metadata.version('apache-flink')}-java17" in DOCKERFILE
    assert {any(ROOT.glob(source)) for line in copied for source in line.split()} == {True}


def test_the_flink_deployment_has_a_valid_job_file_and_upgrades_by_savepoint(tmp_path):
    (tmp_path / "job.toml").write_text(CONFIG_MAP["data"]["job.toml"])
    job = SPEC["job"]

    assert load_settings(tmp_path / "job.toml").input.topics == ("readings",)
    assert job["upgradeMode"] == "savepoint"
    assert (flink_home() / job["jarURI"].removeprefix("local:///opt/flink/")).is_file()


def test_the_flink_deployment_keeps_our_logging_and_outlasts_an_outage(tmp_path):
    (tmp_path / "job.toml").write_text(CONFIG_MAP["data"]["job.toml"])
    name = "log4j-console.properties"

    assert SPEC["logConfiguration"][name] == (ROOT / "flink-conf" / name).read_text()
    assert SPEC["flinkConfiguration"]["kubernetes.operator.job.restart.failed"] == "true"
    assert load_settings(tmp_path / "job.toml").job.wait_ms >= 60_000


def test_the_flink_deployment_names_its_checkpoint_interval():
    """With upgradeMode last-state the operator would set 5 minutes, and the job would take that."""
    assert SPEC["flinkConfiguration"]["execution.checkpointing.interval"] == "5s"


def test_the_flink_deployment_repeats_the_configuration_that_the_operator_replaces():
    image = YAML(typ="base").load(ROOT / "flink-conf" / "config.yaml")
    manifest = SPEC["flinkConfiguration"]
    set_by_operator = r".*(address|bind-host|process\.size|checkpoint-retention|opts\.all)"
    for_sessions = {"web.submit.enable", "taskmanager.memory.jvm-metaspace.size"}
    needed = {name for name in image if not re.fullmatch(set_by_operator, name)} - for_sessions

    assert {name: manifest.get(name) for name in needed} == {name: image[name] for name in needed}
    assert {type(value) for value in manifest.values()} == {str}
