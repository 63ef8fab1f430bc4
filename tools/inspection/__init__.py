"""What the job would make of a topic, and which settings would fit it, without Flink.

`excerpt` reads the newest records, and `diagnosis` does the rest. `outcome` sums up a dry run of
them. `mismatches` compares what is set with the schema that `tools/inference/` finds, and a second
dry run checks the cure. `hints` words what only the user can decide. `history` reads further back
for the few streams that are to be segmented.
"""
