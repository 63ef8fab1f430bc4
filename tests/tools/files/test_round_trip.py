"""Tables written in seeded mixtures of dialects come back as they were."""

import csv
import io
import random
from datetime import datetime, timedelta

import pytest

TIMES = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%d %H:%M:%S,%f",
    "%Y-%m-%dT%H:%M:%S+00:00",
    "%d.%m.%Y %H:%M",
    "%m/%d/%y %I:%M:%S %p",
    "%d-%b-%Y %H:%M:%S",
    "%a, %d %b %Y %H:%M:%S GMT",
    "%Y%m%d%H%M%S",
]


@pytest.mark.parametrize("delimiter", [",", ", ", ";", "\t", " ", "|"])
@pytest.mark.parametrize("spelling", TIMES)
@pytest.mark.parametrize("seed", range(3))
def test_a_table_comes_back_as_it_was_written(read, delimiter, spelling, seed):
    pick = random.Random(f"{delimiter}{spelling}{seed}")
    digits = pick.choices([0, 0, 1, 2, 6], k=pick.randint(1, 3))
    rows = [[round(pick.uniform(-50, 999), n) for n in digits] for _ in range(8)]
    times = [datetime(2024, 3, 19, 10) + timedelta(minutes=i) for i in range(len(rows))]
    mark, long = pick.choice(".,"), pick.random() < 0.3

    text = io.StringIO()
    text.write(pick.choice(["", "Export of 2024-03-20, line 2\n\n"]))
    quoting = pick.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=delimiter[0], quoting=quoting)
    writer.writerow(["Time", *["sensor"] * long, *["Flow rate", "ch 2", "Load, kW"][: len(digits)]])
    for time, row in zip(times, rows, strict=True):
        cells = [f"{value:.{n}f}".replace(".", mark) for value, n in zip(row, digits, strict=True)]
        writer.writerow([f"{time:{spelling}}", *["pump 7"] * long, *cells])
    # Only the commas outside quotes get a space.
    parts = text.getvalue().split('"')
    parts[::2] = [part.replace(delimiter[0], delimiter) for part in parts[::2]]

    result = read('"'.join(parts))
    assert result.rows == rows
    assert result.iso == [time.isoformat(timespec="milliseconds") for time in times]
