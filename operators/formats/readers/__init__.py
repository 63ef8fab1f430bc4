"""From a message to its readings, by what `[fields]` says.

A splitter cuts a message into its readings: `messages` has the one for the formats that give plain
values, and `lines` the one for line protocol. Both take the `parts` one by one. In each, `fields`
finds the stream, the time and the samples, and has `samples` read the last.
"""
