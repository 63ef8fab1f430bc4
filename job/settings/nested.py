"""Nested configuration as dotted names, as a job file and Flink's config.yaml both need."""

from collections.abc import Iterator, Mapping


def flatten(tree: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Each value that is no table, with its dotted name."""
    for name, value in tree.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
