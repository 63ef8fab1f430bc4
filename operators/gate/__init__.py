"""Spares a slow stream all visits to Python but those at which it can have an event.

`Dealer.java` cuts the decoder's output into a record for each parcel. `Gate.java`, keyed by stream,
holds those in its `Depot.java`, with a `Slot.java` in memory for each stream, and sends them on as
a `Visit.java`. It holds them only under one of the `leases`, which the keyed function grants after
a visit and `Listener.java` hands back. `wire` has the bytes that they all exchange. The listener
also closes the `Fence.java`, which keeps Python from a state backend that is going away.
"""
