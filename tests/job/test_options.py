"""Options of Flink that would lose or double events are overruled or refused."""

import gzip

import pytest

from segstream.core import SettingsError
from segstream.job.settings import load_settings
from tests.jvm import jvm
from tests.manual import ROOT

pytestmark = pytest.mark.slow

CHECKPOINTING = "execution.checkpointing."
UNALIGNED = {CHECKPOINTING + "unaligned.enabled": "true"}
DROPPING = {"execution.state-recovery.without-channel-state.checkpoint-id": "3"}


@pytest.fixture(params=["job file", "cluster"])
def effective(request, tmp_path):
    """Gives the value of an option in a job with these options and settings."""
    jvm()
    from segstream.job.environment import create_environment
    from segstream.operators.bridge import option_value

    def create(options, **flags):
        own = options if request.param == "job file" else {}
        (tmp_path / "job.toml").write_text(
            "[flink]\n" + "".join(f'"{name}" = "{value}"\n' for name, value in own.items())
        )
        flags |= {"job.checkpoint_dir": str(tmp_path)}
        env = create_environment(load_settings(tmp_path / "job.toml", flags=flags), options)
        return lambda name: option_value(env, name)

    return create


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({CHECKPOINTING + "interval": "0"}, "Flink refuses an option: Checkpoint interval"),
        (UNALIGNED | DROPPING, "would drop the readings in flight"),
        ({CHECKPOINTING + "unaligned": "true"} | DROPPING, "would drop the readings in flight"),
        ({CHECKPOINTING + "mode": "twice"}, "Flink refuses an option: .*twice"),
    ],
)
def test_an_option_that_loses_events_is_refused(effective, options, cause):
    with pytest.raises(SettingsError, match=cause):
        effective(options)


@pytest.mark.parametrize(
    "flags", [{"output.delivery": "at-least-once"}, {"input.stop_at_end": True}]
)
def test_checkpoints_may_be_rare_where_no_event_waits_for_them(effective, flags):
    name = CHECKPOINTING + "interval"

    assert effective({name: "1h"} | DROPPING, **flags)(name) == 3_600_000


@pytest.mark.parametrize(
    ("name", "given", "taken"),
    [
        (CHECKPOINTING + "mode", "at_least_once", "EXACTLY_ONCE"),
        (CHECKPOINTING + "checkpoints-after-tasks-finish", "false", True),
        ("state.changelog.enabled", "true", False),
        (CHECKPOINTING + "interval", "15 min", 300_000),
        (CHECKPOINTING + "min-pause", "1h", 300_000),
    ],
)
def test_an_option_that_has_a_safe_value_gets_it_with_a_notice(
    effective, capsys, name, given, taken
):
    effective({})
    assert capsys.readouterr().err == ""

    assert effective({name: given})(name) == taken
    assert f"segstream: {name} is set to" in capsys.readouterr().err


def test_forst_is_refused_a_savepoint_that_it_cannot_open(effective, tmp_path):
    stored = ROOT / "tests" / "e2e" / "savepoints" / "0.2.0" / "_metadata.gz"
    (tmp_path / "_metadata").write_bytes(gzip.decompress(stored.read_bytes()))
    path, backend = "execution.state-recovery.path", "state.backend.type"

    assert effective({path: str(tmp_path)})(backend) == "rocksdb"
    assert effective({path: str(tmp_path / "chk-7"), backend: "forst"})(backend) == "forst"
    with pytest.raises(SettingsError, match="forst cannot open the canonical savepoint"):
        effective({path: str(tmp_path), backend: "forst"})


def test_batch_mode_is_refused_in_the_job_file_and_never_taken_from_elsewhere(effective, request):
    name = "execution.runtime-mode"
    assert effective({name: "AUTOMATIC"}, **{"input.stop_at_end": True})(name) == "STREAMING"

    if request.node.callspec.id == "cluster":
        assert effective({name: "batch"})(name) == "STREAMING"
    else:
        with pytest.raises(SettingsError, match="batch mode does not keep the order"):
            effective({name: "batch"})
