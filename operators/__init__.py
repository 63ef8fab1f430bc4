"""The Flink operators, and the plain classes that do their work.

`datastream` adds the operators to a job: `Batcher.java`, then the `functions`. The first ones turn
`records` into readings with `formats/`, and those wait in the `buffer/` until they can give an
event. The last hands them to the `processor`, which keeps each of the `streams/` in `state/`
and returns `messages`. `settings`, `clock` and `dates` serve them all.
`deferred` has the state of Sparkplug, whose records wait for their births.
Only `datastream`, `functions` and `bridge` import pyflink, and only `bridge` reaches its Java side.
"""

import builtins


def _restore_print() -> None:
    # Flink's Python worker swaps print for a method of its own, and numba then fails to import.
    replacement = getattr(builtins.print, "__self__", None)
    builtins.print = getattr(replacement, "_print", builtins.print)


_restore_print()
