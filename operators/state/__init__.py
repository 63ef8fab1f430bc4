"""Each stream in Flink's managed state.

`store` writes a snapshot of a stream now and then, and a journal of its readings in between, in the
bytes that `encoding` defines. The journal's `tail` goes to the buffer. `cache` holds live streams
in memory, so that few need rebuilding. `waiting` holds the batches of a stream that is spread over
partitions, until they can be merged. `sent` records the events that went out, so that a replay by
a changed detector neither loses nor repeats one.
"""
