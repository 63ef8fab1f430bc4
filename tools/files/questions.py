"""What the reader says of the roles that were inferred, and where it asks the user instead."""

import re

import numpy as np
import pyarrow as pa

from ...operators.formats.field_names import ENCODED, HOUSEKEEPING
from ..inference.channel_columns import MORE_TIMES, registers
from ..inference.preview import Preview
from ..inference.roles import Roles
from ..inference.stream_columns import MOST_COMPARED, is_id, is_label, telling_labels
from ..tables.options import AmbiguityError, FileError, Notify, ReadOptions
from ..tables.table import Floats, Table, as_texts, flags, listed, quote

_ENCODED = re.compile(r"[{[].*|(0x)?[\w+/\\-]{4,}={0,2}|([\da-fA-F]{2} )+[\da-fA-F]{2}", re.DOTALL)


def check_streams(roles: Roles, options: ReadOptions) -> None:
    """Ask the user if a column tells sensors apart, but its name does not say so."""
    if not options.stream_columns and not all(map(is_id, roles.stream)):
        named = list(filter(is_id, roles.stream))
        raise _question(named, [name for name in roles.stream if name not in named])


def check_channels(preview: Preview, roles: Roles) -> None:
    _refuse_encoded(preview, roles)
    if not roles.values:
        held = [f"{n} ({roles.left_out.get(n, 'time or stream')})" for n in preview.table.columns]
        raise FileError(f"no column of numbers is left among {listed(held)}")


def explain_roles(preview: Preview, roles: Roles, notify: Notify) -> None:
    """Name what is left out. That is no news of an unnamed, empty column."""
    shown = [(n, why) for n, why in roles.left_out.items() if why != "empty" or not n.isdigit()]
    # Those that hold numbers come first, since a long list is cut short.
    shown.sort(key=lambda pair: pair[1] in ("text", "empty"))
    if named := [f"{name} ({why})" for name, why in shown]:
        notify(f"left out {listed(named)}; --column picks columns")
    for name in registers(preview, roles.left_out, preview.groups(roles.stream))[:1]:
        alone = f"{flags('--column', [name])} --measure counter"
        notify(f"{name} holds a register that only rises; {alone} watches its rate")
    for name, why in shown if roles.time else ():
        is_twin = name.startswith(f"{roles.time[0]} (") and why == MORE_TIMES
        if is_twin and preview.spellings(name)[0] != preview.spellings(roles.time[0])[0]:
            notify("columns have times of their own; to use one's, give --time-column and --column")


class LateSensorCheck:
    """Refuses a table in which a label that told nothing at first tells sensors apart."""

    def __init__(self, roles: Roles) -> None:
        self._stream, self._suspects = roles.stream, roles.suspects
        self._compared = [n for n in roles.values if n not in roles.suspects][:MOST_COMPARED]
        self._tail: tuple[Table, float | None] | None = None

    def check(self, table: Table, times: Floats | None, follows: bool = True) -> None:
        """`follows` says that the table goes on from the one that was checked last."""
        if not self._suspects:
            return
        wanted = [*self._stream, *self._suspects, *self._compared]
        columns = {name: as_texts(table.column(name)) for name in wanted}
        tail = Table({name: cells[-1:] for name, cells in columns.items()}, [0])
        previous, self._tail = self._tail, (tail, None if times is None else float(times[-1]))
        if follows and previous and (times is None) == (previous[1] is None):
            columns = {n: pa.concat_arrays([previous[0].column(n), c]) for n, c in columns.items()}
            times = None if times is None else np.append(previous[1] or 0, times)
        preview = Preview(Table(columns, range(len(columns[wanted[0]]))), ReadOptions())
        labels = [name for name in self._suspects if is_label(preview, name)]
        if found := telling_labels(preview, self._stream, labels, self._compared, times):
            raise _question(self._stream, found)


def _question(named: list[str], found: list[str]) -> AmbiguityError:
    return AmbiguityError(
        f"the rows seem to be of several sensors, which differ in {' and '.join(found)}; say "
        f"{flags('--stream-column', named + found)}, or, if they are not, "
        + (flags("--stream-column", named) or "--stream-column none")
    )


def _refuse_encoded(preview: Preview, roles: Roles) -> None:
    """The numbers around an encoded payload are about its transport, unless they look measured."""
    values = [name for name in roles.values if name not in preview.table.aside]
    if any(not preview.is_whole(name) and not HOUSEKEEPING.fits(name) for name in values):
        return
    if any("decoded" in name or "object." in name for name in values):
        return
    for name in (name for name, why in roles.left_out.items() if why == "text"):
        cells = preview.texts(name)
        is_named = ENCODED.fits(name) or cells[0].startswith("{")
        if not is_named or not all(map(_ENCODED.fullmatch, cells)):
            continue
        if any(re.search(r"[\d=]", cell) for cell in cells) and len(set(cells)) > len(cells) / 10:
            way = ", or pick other columns with --column" if values else ""
            raise AmbiguityError(
                f"the samples seem to be encoded in {name}, as in {quote(cells[0])}; save the "
                f"decoded payloads, one a line{way}"
            )
