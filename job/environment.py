"""Flink's configuration: the job's defaults, then the cluster's, then the job file's."""

import http.client
import json
import sys
import tempfile
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from pathlib import Path

from py4j.protocol import Py4JJavaError
from pyflink.common import Configuration
from pyflink.datastream import StreamExecutionEnvironment

from ..core import SettingsError
from ..operators.bridge import option_value, options_of
from .options import exact_options
from .settings import Settings
from .settings.sections import MAX_PARALLELISM

_CHECKPOINT_DIR = "execution.checkpointing.dir"
_DEFAULTS = {
    "execution.checkpointing.interval": "5s",
    # A slow checkpoint must leave time for work, and a failed one is not worth a restart.
    "execution.checkpointing.min-pause": "500ms",
    "execution.checkpointing.tolerable-failed-checkpoints": "3",
    "execution.checkpointing.externalized-checkpoint-retention": "RETAIN_ON_CANCELLATION",
    "execution.buffer-timeout.interval": "20ms",
    "python.fn-execution.bundle.time": "50",
    # The job has a cache of its own. PyFlink's would hold a thousand more copies of snapshots.
    "python.state.cache-size": "0",
    # On the heap, a thousand streams fill a TaskManager, and each checkpoint rewrites them all.
    "state.backend.type": "rocksdb",
    "execution.checkpointing.incremental": "true",
    # Each checkpoint flushes a few snapshots from all over the keys, and RocksDB then rewrites its
    # whole first level. So that level is small. Snapshots are packed, and would hardly shrink.
    "state.backend.rocksdb.compaction.level.use-dynamic-size": "true",
    "state.backend.rocksdb.compaction.level.max-size-level-base": "16mb",
    "state.backend.rocksdb.compaction.level.target-file-size-base": "8mb",
    "state.backend.rocksdb.compression.per.level": "NO_COMPRESSION",
    "pipeline.object-reuse": "true",
    # A savepoint fits only this number of key groups.
    "pipeline.max-parallelism": str(MAX_PARALLELISM),
}
_OLD_NAMES = {
    _CHECKPOINT_DIR: "state.checkpoints.dir",
    "state.backend.type": "state.backend",
    "execution.checkpointing.incremental": "state.backend.incremental",
}


def create_environment(
    settings: Settings, base: Mapping[str, str] | None = None
) -> StreamExecutionEnvironment:
    """The environment for the job. ``base`` stands in for a cluster's configuration."""
    job = settings.job
    folder = job.checkpoint_dir
    if folder and "://" not in folder and not folder.startswith("file:"):
        folder = f"file://{Path(folder).expanduser().absolute()}"
    own = {
        "pipeline.name": job.name,
        "execution.runtime-mode": "STREAMING",
        "parallelism.default": job.parallelism,
        "execution.checkpointing.interval": job.checkpoint_interval_ms,
        _CHECKPOINT_DIR: folder,
    }
    chosen = {**(base or {}), **{name: str(value) for name, value in own.items() if value}}
    chosen |= settings.flink
    try:
        env = StreamExecutionEnvironment.get_execution_environment(_configuration(chosen))
        current = options_of(env)
        missing = {name: text for name, text in _DEFAULTS.items() if not _is_set(current, name)}
        if not _is_set(current, _CHECKPOINT_DIR):
            # The local config.yaml may not be the cluster's, which defaults must not overrule.
            cluster = _ask_jobmanager(current)
            missing = {name: cluster.get(name, text) for name, text in missing.items()}
            missing[_CHECKPOINT_DIR] = cluster.get(_CHECKPOINT_DIR) or _fallback_checkpoint_dir()
        env.configure(_configuration(missing))
        env.configure(_configuration(exact_options(partial(option_value, env), settings)))
    except Py4JJavaError as error:
        cause = error.java_exception.getMessage()
        raise SettingsError(f"Flink refuses an option: {cause}") from None
    return env


def _is_set(options: Mapping[str, str], name: str) -> bool:
    return name in options or _OLD_NAMES.get(name) in options


def _ask_jobmanager(own: Mapping[str, str]) -> dict[str, str]:
    """The options of the cluster that `flink run` submits to, if it answers plain HTTP."""
    host = own.get("rest.address", own.get("jobmanager.rpc.address", ""))
    if own.get("execution.target", "") != "remote" or not host:
        return {}
    port = int(own.get("rest.port", "8081"))
    try:
        with closing(http.client.HTTPConnection(host, port, timeout=5)) as connection:
            connection.request("GET", "/jobmanager/config")
            options = {each["key"]: each["value"] for each in json.load(connection.getresponse())}
    except (OSError, http.client.HTTPException, ValueError, TypeError, KeyError):
        return {}
    return {name: options[old] for name, old in _OLD_NAMES.items() if old in options} | options


def _configuration(options: Mapping[str, str]) -> Configuration:
    configuration = Configuration()
    for name, value in options.items():
        configuration.set_string(name, value)
    return configuration


def _fallback_checkpoint_dir() -> str:
    # Flink would keep checkpoints in the JobManager's memory, which a dozen streams overflow.
    folder = f"file://{tempfile.gettempdir()}/segstream-checkpoints"
    advice = "which suits one machine only; set job.checkpoint_dir"
    print(f"segstream: checkpoints go to {folder}, {advice}", file=sys.stderr)
    return folder
