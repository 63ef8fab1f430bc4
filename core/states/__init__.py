"""Numbers a stream's regimes, and recognises one that returns.

The `labeller` follows the running segment, and takes its `prototype` now and then. The state
`library` keeps a prototype of each state, and finds the one at the least `distance`. A part of that
distance is the test of their `shapes`, in which rows choose their neighbours. `fragments` has the
rules for segments that are too short for that, and `segments` lists a recording's states.
"""
