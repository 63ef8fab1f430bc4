"""From each kind of file to tables. `recording` picks one by the file's first bytes.

`delimited` reads text in columns, which `splitting` cuts into cells. `layout` finds its delimiter,
and has `header` find the names, with what `instruments` knows of some makers' files. `workbook`
hands a sheet on as such text. `arrays` reads .npy and Parquet.
"""
