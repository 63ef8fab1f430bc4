"""The one reader of recordings, shared by `segment`, `run`, `produce` and `evaluate`.

`recording` is the way in, and takes the user's `options`. It opens the `source`, and has one of the
`readers/` give a `table` at a time. `roles` and `names` tell what each column is for, `numbers` and
`times` read the cells, `channels` and `chronology` follow each stream from table to table, and
`faults` counts the rows that cannot be read.
"""
