"""What the job would make of a topic, and which settings would fit it, without Flink.

`excerpt` reads the newest records, and `diagnosis` does the rest. It has `dry_run` take them
through the job's own decoder and ordering, and `encodings` see their format. `survey` lays the
messages out as a table, in which `identity` finds the streams, `clocks` the time and `measures` the
channels; names break ties. `anatomy` gathers those, and spells them as `[fields]`.
`mismatches` compares that with what is set, and a second dry run checks the cure.
`quality` finds the flags that mark a reading as bad, and `hints` words what the user must decide.
`history` reads further back for the few streams that are to be segmented.
"""
