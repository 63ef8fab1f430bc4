"""Runs the detectors over a stream, and knows none of them by name.

`engine` is the loop. It passes samples through `gaps` into the `window`, notes in `progress` how
far the warm-up and the detectors have come, and asks each `detector` for a `finding`, which it
reports as a change point. All of them save their state through `stored`, and
`packing` makes the samples in it small.
"""
