"""Numbers a stream's regimes, and recognises one that returns.

The `namer` follows the running segment, and takes its `portrait` now and then. The `gallery` keeps
a portrait of each state, and finds the one at the least `distance`. A part of that distance is the
`contest`, in which rows choose their neighbours. `pieces` has the rules for segments that are too
short for that, and `segments` lists a recording's states.
"""
