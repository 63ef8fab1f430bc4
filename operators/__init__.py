"""The Flink operators, and the plain classes that do their work.

Only ``batching``, ``functions`` and ``datastream`` import pyflink.
"""

import builtins


def _restore_print() -> None:
    # Flink's Python worker swaps print for a method of its own, and numba then fails to import.
    replacement = getattr(builtins.print, "__self__", None)
    builtins.print = getattr(replacement, "_print", builtins.print)


_restore_print()
