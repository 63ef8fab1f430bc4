"""Changes in how a stream's channels move together.

`partners` picks the few channels that tell most about each one, and `regression` predicts it from
them. A `monitor` holds one such model, and tests whether its errors have risen. `diagnosis`
confirms such a rise, and finds its place, its kind and the channels to blame. `detector` is what
the engine sees.
"""
