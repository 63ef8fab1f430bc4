"""What some makers' files state outright, where other files leave it to be guessed."""

from itertools import islice

from ...tables.numbers import is_number
from ...tables.table import key
from .splitting import Row

HOBO_EVENT = "Logged"
"""A HOBO logger writes this in a row of its own when it is stopped or read out."""

_LABVIEW_END = "***End_of_Header***"


def stated_header(rows: list[Row]) -> Row | None:
    """The row of names in the files of Campbell's loggers, LabVIEW and Rigol's oscilloscopes."""
    if len(rows) < 3:
        return None
    if rows[0][1][0] in ("TOA5", "TOACI1"):
        return rows[1]
    if rows[0][1][0] == "LabVIEW Measurement":
        return next((row for row in rows if row[1][0] == "X_Value"), None)
    return rows[0] if _rigol_pace(rows) else None


def stated_pace(above: list[Row]) -> tuple[float, float] | None:
    """The first sample's time and the interval in seconds, if the lines above them have these."""
    first_cells = {cells[0]: cells[1:] for _, cells in above}
    if _LABVIEW_END in first_cells and first_cells.get("X_Columns", [])[:1] == ["No"]:
        return _pace(first_cells.get("X0", [])[:1] + first_cells.get("Delta_X", [])[:1])
    return _rigol_pace(above)


def _rigol_pace(rows: list[Row]) -> tuple[float, float] | None:
    if len(rows) < 2:
        return None
    names, units = (cells for _, cells in islice(rows, 2))
    stated = dict(zip(map(key, names), units, strict=False))
    if "sequence" not in stated.get("x", "").lower():
        return None
    return _pace([stated.get("start", ""), stated.get("increment", "")])


def _pace(cells: list[str]) -> tuple[float, float] | None:
    try:
        start, step = (float(cell.replace(",", ".")) for cell in cells if is_number(cell))
    except ValueError:
        return None
    return start, step
