import re

from segstream.job.kafka.jars import connector_jar
from segstream.job.local.cluster import flink_home
from segstream.job.local.flink_job import FlinkJob


def test_a_client_without_the_clusters_configuration_keeps_its_checkpoint_folder(
    broker, cluster, new_topic, tmp_path
):
    topics = ("input.topics", "output.events", "output.dead_letters")
    settings = {name: new_topic() for name in topics} | {"kafka.bootstrap_servers": broker.address}
    submission = cluster.flink(
        *("run", "--detached", "--jobmanager", cluster.url.removeprefix("http://")),
        *("--jarfile", connector_jar(), "-pym", "segstream.job"),
        *(f"--set={name}={value}" for name, value in settings.items()),
        env={"FLINK_CONF_DIR": str(flink_home() / "conf"), "FLINK_LOG_DIR": str(tmp_path)},
    )
    assert submission.returncode == 0, submission.stdout + submission.stderr
    job = FlinkJob(cluster.rest_port, re.search(r"JobID (\w+)", submission.stdout)[1])
    job.wait_for_checkpoint()
    assert (
        str(cluster.directory) in job.rest("/checkpoints")["latest"]["completed"]["external_path"]
    )
