"""The options of Flink under which the job would lose or double events."""

import sys
from collections.abc import Callable
from typing import Any

from ..core import SettingsError
from ..operators.bridge import is_canonical_savepoint
from .settings import Settings

# What 0.2.0 accepted must still run, and a cluster's configuration also serves other jobs.
_OVERRULED = {
    "execution.checkpointing.mode": (
        "EXACTLY_ONCE",
        "a restore would give the detectors some readings twice",
    ),
    "execution.checkpointing.checkpoints-after-tasks-finish": (
        "true",
        "the last events of the input would never be committed",
    ),
    # Flink also snapshots such state between checkpoints, when a Python worker may be writing it.
    "state.changelog.enabled": ("false", "a start from a savepoint would restart for ever"),
}


def exact_options(value_of: Callable[[str], Any], settings: Settings) -> dict[str, str]:
    """The options to overrule. Raises SettingsError for those that no other value can replace.

    ``value_of`` gives an option's value as Flink reads it, with durations in milliseconds.
    """
    if value_of("execution.runtime-mode") == "BATCH":
        raise SettingsError(
            "Flink's batch mode does not keep the order of a stream's readings; take out "
            "execution.runtime-mode, and set input.stop_at_end to read a topic to its end"
        )
    _check_restore(value_of)
    _check_checkpoints(value_of, settings)
    for name, (needed, fault) in _OVERRULED.items():
        if str(value_of(name)).lower() != needed.lower():
            print(f"segstream: {name} is set to {needed}, or else {fault}", file=sys.stderr)
    # All are set, since the cluster may have other values than the submission sees.
    overruled = {name: needed for name, (needed, _) in _OVERRULED.items()}
    return overruled | {"execution.runtime-mode": "STREAMING"}  # AUTOMATIC may mean batch mode.


def _check_restore(value_of: Callable[[str], Any]) -> None:
    path = value_of("execution.state-recovery.path")
    if path and "forst" in value_of("state.backend.type").lower() and is_canonical_savepoint(path):
        raise SettingsError(
            f"the backend forst cannot open the canonical savepoint {path}; set "
            "state.backend.type to rocksdb or hashmap"
        )
    dropping = "execution.state-recovery.without-channel-state.checkpoint-id"
    if value_of(dropping) >= 0 and value_of("execution.checkpointing.unaligned.enabled"):
        raise SettingsError(f"{dropping} would drop the readings in flight; take it out")


def _check_checkpoints(value_of: Callable[[str], Any], settings: Settings) -> None:
    if settings.output.delivery != "exactly-once" or settings.input.stop_at_end:
        return
    timeout = settings.output.transaction_timeout_ms
    for name in ("execution.checkpointing.interval", "execution.checkpointing.min-pause"):
        if value_of(name) >= timeout:
            raise SettingsError(
                f"with {name} at {value_of(name)} ms, Kafka would abort the events before a "
                f"checkpoint commits them; lower it, or raise output.transaction_timeout_ms "
                f"from {timeout}"
            )
