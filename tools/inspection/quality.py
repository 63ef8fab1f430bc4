"""Finds the flags by which a device marks a reading as bad. The job does not look at them."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from statistics import mode

import numpy as np

from ...operators.settings import Fields
from .. import naming
from .survey import Codes, Column, Survey, as_number

# In OPC UA, one of a status code's top two bits is set unless all is well.
_UA_NOT_GOOD = range(1 << 30, 1 << 32)
_DA_GOOD = 192


def bad_rows(column: Column) -> Codes:
    """The rows that it marks as bad, which are none if it is no quality flag."""
    own = (column.path, column.parent)
    is_quality, is_status = naming.QUALITY.fits(column.path), any(map(naming.STATUS.fits, own))
    if not (is_quality or is_status):
        return column.rows[:0]
    is_classic = is_quality and column.types == {int} and mode(column.cells) == _DA_GOOD

    def is_bad(cell: object) -> bool:
        if type(cell) is int:
            return cell < _DA_GOOD if is_classic else cell in _UA_NOT_GOOD and not column.is_time
        if type(cell) is str:
            return cell.lower().startswith(("bad", "uncertain"))
        return is_quality and cell is False

    return np.compress([is_bad(cell) for cell in column.cells], column.rows)


def quality_hints(table: Survey, read: Collection[Column], fields: Fields) -> Iterator[str]:
    """Advice on the flagged readings that count as data. ``read`` has the samples."""
    missing = [as_number(code) for code in fields.missing]
    flags, flagged, good = [], [], []
    judged: set[Column] = set()
    for flag in table.columns.values():
        if not len(rows := bad_rows(flag)):
            continue
        for column in _judged_by(flag, [c for c in read if c not in judged and c is not flag]):
            counted = np.isfinite(column.numbers) & ~np.isin(column.numbers, missing)
            if (bad := counted & np.isin(column.rows, rows)).any():
                judged.add(column)
                flags.append(flag.path)
                flagged.append(column.numbers[bad])
                good.append(column.numbers[~bad])
    if not flags:
        return
    codes = np.unique(samples := np.concatenate(flagged))
    cure = "Have the producer send null for them, or leave them out."
    if len(codes) == 1:
        cure = f"All are {codes[0]:.15g}: add that to fields.missing to have them passed over."
        if n_good := int((np.concatenate(good) == codes[0]).sum()):
            cure += f" That also drops the good samples of that value, {n_good:,} here."
    others = ", or a flag like it," * (len(set(flags)) > 1)
    yield (
        f"{flags[0]!r}{others} marks samples as bad, {len(samples):,} here. The job takes such "
        f"readings as they are, so an outage can give change points. {cure}"
    )


def _judged_by(flag: Column, columns: list[Column]) -> list[Column]:
    """The columns in the object that the flag, or the status that it is part of, lies in."""
    holder = flag.parent.rpartition(".")[0] if naming.STATUS.fits(flag.parent) else flag.parent
    return [column for column in columns if not holder or column.path.startswith(f"{holder}.")]
