"""Numbers a stream's regimes, and recognises one that returns.

The `namer` follows the running segment, and takes its `portrait` now and then. The `gallery` keeps
a few portraits of each state, and finds the one at the least `distance`. A part of that distance is
the `contest`, in which rows choose their neighbours. `segments` lists a recording's states.
"""
