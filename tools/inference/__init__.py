"""One way from a table of fields to streams, times and channels, for files and topics alike.

`roles` is the way in for any table, and heeds the flags. It takes a `preview` of the cells, and
asks `time_columns`, `stream_columns` and `channel_columns`, which go by the values and by the names
in `operators/formats/field_names.py`.

Messages first become such a table. `encodings` sees their format, and `flattening` lays them out,
with `shapes` to say what their lists are. `schema` then turns the roles into the job's `[fields]`.

Once there are streams, `sampling` sees registers, angles and reporting on change in their samples,
and `proposals` turns that into settings of the detector.
"""
