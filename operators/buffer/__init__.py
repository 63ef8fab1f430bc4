"""Spares a slow stream all flushes to Python but those at which it can have an event.

`Dealer.java` cuts the decoder's output into a record for each batch. `Gate.java`, keyed by stream,
holds those in its `Depot.java`, with a `Slot.java` in memory for each stream, and sends them on as
a `Flush.java`. It holds them only under one of the `conditions`, which the keyed function sets
after a flush and `Listener.java` hands back. `wire` has the bytes that they all exchange.
The listener
also closes the `Fence.java`, which keeps Python from a state backend that is going away.
"""
