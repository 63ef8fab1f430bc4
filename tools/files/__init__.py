"""The one reader of recordings, shared by `segment`, `run`, `produce` and `evaluate`.

`recording` is the way in. It takes the user's `options`, opens the `source`, and gives a `block` of
samples at a time. Messages go to `dumps/`. Of any other file, one of the `readers/` gives a `table`
at a time, and `roles/` tells from the first what each column is for.

`tabular` makes blocks of tables. `numbers` and `times` read the cells, the latter with `dates`,
`date_order` and `zones`, and `chronology` follows each stream's times. The `logbook` has all that
is to be said.
"""
