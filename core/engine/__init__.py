"""Runs the detectors over a stream, and knows none of them by name.

`engine` is the loop. It passes samples through `gaps` into the `window`, notes in `progress` how
far the warm-up and the detectors have come, and asks each `detector` for a `detection`, which it
reports as a change point. `screening` drops one that the way of sampling explains, `description`
gives the rest their figures, and `labelling` their states. `pauses` tells when a channel is absent.
`packing` makes the window's samples small in the segmenter's bytes.
"""
