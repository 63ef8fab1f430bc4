"""From each kind of file to tables. `recording` picks one by the file's first bytes.

`delimited` reads text in columns, whose delimiter and header `layout` finds. `jsonl` reads JSON,
and `arrays` reads .npy and Parquet.
"""
