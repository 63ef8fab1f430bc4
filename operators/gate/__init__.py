"""Spares a slow stream all visits to Python but those at which it can have an event.

`Dealer.java` cuts the decoder's output into a record for each parcel. `Gate.java`, keyed by stream,
holds those in managed state, with a `Slot.java` in memory for each stream. It does so only under
one of the `leases`, which the keyed function grants after a visit and `Listener.java` hands back.
`wire` has the bytes that they all exchange. The listener also closes the `Fence.java`, which keeps
Python from a state backend that is going away.
"""
