"""Holds a slow stream's readings on the JVM until they can give an event.

`FrameSplitter.java` cuts the decoder's output into an item for each stream batch. Keyed by stream,
`StreamBuffer.java` holds those in its `BufferState.java`, with a `BufferedStream.java` in memory,
and sends them on as a `Flush.java`. It holds them only under one of the `conditions`, which the
keyed function sets after a flush and `ReplyListener.java` hands back. `wire` has the bytes that
they exchange. The splitter and the listener each set up a `WorkerGuard.java`.
"""
