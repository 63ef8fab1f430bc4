"""From a record's bytes to readings.

A format is a module that turns bytes into plain values: `json` is the only one. `decoder` calls it,
finds the fields in what it returns, has `samples` and `timestamps` read them, and gathers each
stream's readings in a parcel. `limits` bounds them all. A fault raises `Rejection`.
"""
