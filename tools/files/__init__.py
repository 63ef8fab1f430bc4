"""The one reader of recordings, shared by `segment`, `run`, `produce` and `evaluate`.

`recording` is the way in. It opens the `source`, and gives a `block` of samples at a time.
Messages go to `dumps/`. Of any other file, one of the `readers/` gives a table at a time.
`tools/inference/` tells from the first what each column is for, and `questions` asks the user where
that is only a guess. `tabular` makes blocks of tables, and `time_gaps` fills in missing times.
`notes` collects all that is to be said.
"""
