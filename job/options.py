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
    for name, (needed, fault) in _OVERRULED.items():
        if str(value_of(name)).lower() != needed.lower():
            _announce(name, needed, fault)
    # All are set, since the cluster may have other values than the submission sees.
    overruled = {name: needed for name, (needed, _) in _OVERRULED.items()}
    overruled |= _timely_checkpoints(value_of, settings)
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


def _timely_checkpoints(value_of: Callable[[str], Any], settings: Settings) -> dict[str, str]:
    if settings.output.delivery != "exactly-once" or settings.input.stop_at_end:
        return {}
    timeout = settings.output.transaction_timeout_ms
    names = "execution.checkpointing.interval", "execution.checkpointing.min-pause"
    shortened = {name: f"{timeout // 3}ms" for name in names if value_of(name) >= timeout}
    for name, needed in shortened.items():
        _announce(name, needed, "Kafka would abort the events at output.transaction_timeout_ms")
    return shortened


def _announce(name: str, needed: str, fault: str) -> None:
    print(f"segstream: {name} is set to {needed}, or else {fault}", file=sys.stderr)
