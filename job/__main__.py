"""The job on a cluster: ``flink run -pym segstream.job --config job.toml``."""

import argparse
import os
import sys
from collections.abc import Sequence

from ..core import OPTIONS, SettingsError
from .kafka.preflight import PreflightError, check_services
from .settings import Settings, load_settings, parse_assignments


def main(arguments: Sequence[str] | None = None) -> int:
    """Check the settings and Kafka, then submit the job. Returns the exit code."""
    if _is_recovering():
        print(
            "segstream: the job is recovered, so nothing is checked or submitted", file=sys.stderr
        )
        return 0
    try:
        settings = _settings(arguments)
        check_services(settings)
        _submit(settings)
    except (SettingsError, PreflightError) as error:
        print(f"segstream: {error}", file=sys.stderr)
        return 2 if isinstance(error, SettingsError) else 1
    return 0


def _is_recovering() -> bool:
    """In application mode this runs again after a failover, and an error would end the cluster."""
    if "PYFLINK_GATEWAY_PORT" not in os.environ:
        return False
    from ..operators.bridge import is_recovering

    return is_recovering()


def _settings(arguments: Sequence[str] | None) -> Settings:
    parser = argparse.ArgumentParser(prog="flink run -pym segstream.job", allow_abbrev=False)
    parser.add_argument("--config", metavar="FILE", help="The TOML job file.")
    parser.add_argument(
        "--set", action="append", default=[], metavar="SECTION.NAME=VALUE", help="Any setting."
    )
    for name, option in OPTIONS.items():
        flag = name.replace("_", "-")
        action = argparse.BooleanOptionalAction if option.type is bool else "store"
        parser.add_argument(f"--{flag}", action=action, help=option.help)
    given = vars(parser.parse_args(arguments))
    detector = {f"detector.{name}": given[name] for name in OPTIONS if given[name] is not None}
    return load_settings(given["config"], parse_assignments(given["set"]) | detector)


def _submit(settings: Settings) -> None:
    from .environment import create_environment
    from .topology import build

    env = create_environment(settings)
    build(env, settings)
    env.execute(settings.job.name)


if __name__ == "__main__":
    sys.exit(main())
