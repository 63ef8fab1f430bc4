"""Tables from .npy and Parquet files."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ...tables.options import FileError
from ...tables.table import Cells, Table, distinct, rows_per_table, texts


def _cells(array: NDArray[Any]) -> Cells:
    return texts(array.astype(str).tolist()) if array.dtype.kind in "SU" else array


def npy_tables(path: str) -> Iterator[Table]:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        raise FileError(f"this is not a whole .npy file of numbers ({error})") from None
    fields = array.dtype.names
    if array.ndim not in ((1,) if fields else (1, 2)):
        raise FileError(
            f"the array has shape {array.shape}; save a row a sample, a column a channel"
        )
    if array.ndim == 2 and array.shape[1] > max(len(array), 100):
        raise FileError(
            f"the array has {len(array)} row(s) and {array.shape[1]} columns; "
            "transpose it, so that each row is a sample"
        )
    columns = [array[name] for name in fields] if fields else list(np.atleast_2d(array.T))
    names = distinct(fields or [""] * len(columns))
    size = rows_per_table(len(names))
    for start in range(0, len(array), size):
        cells = [_cells(np.array(column[start : start + size])) for column in columns]
        places = range(start + 1, min(start + size, len(array)) + 1)
        table = dict(zip(names, cells, strict=True))
        yield Table(table, places, "row", share=places[-1] / len(array))


def parquet_tables(path: str) -> Iterator[Table]:
    import pyarrow.parquet as pq

    def cells(column: Any) -> Cells:
        kind = column.type
        if pa.types.is_timestamp(kind) and kind.tz:
            times = column.to_numpy(zero_copy_only=False).astype("datetime64[us]")
            return texts(np.datetime_as_string(times, timezone="UTC").tolist())
        if pa.types.is_floating(kind) or pa.types.is_decimal(kind) or pa.types.is_boolean(kind):
            return np.asarray(column.cast(pa.float64()).to_numpy(zero_copy_only=False))
        if pa.types.is_integer(kind) or pa.types.is_timestamp(kind):
            return np.asarray(column.to_numpy(zero_copy_only=False))
        return texts(["" if cell is None else str(cell) for cell in column.to_pylist()])

    try:
        with pq.ParquetFile(path) as file:
            start = 1
            for batch in file.iter_batches(rows_per_table(file.metadata.num_columns)):
                flat = pa.Table.from_batches([batch]).flatten()
                columns = [cells(column.combine_chunks()) for column in flat.columns]
                names = distinct(flat.column_names)
                places = range(start, start + len(flat))
                start += len(flat)
                share = (start - 1) / file.metadata.num_rows
                yield Table(dict(zip(names, columns, strict=True)), places, "row", share=share)
    except pa.ArrowException as error:
        raise FileError(f"this is not a whole Parquet file ({error})") from None
