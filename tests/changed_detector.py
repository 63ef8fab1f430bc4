"""Stands in for a later release, whose detector differs from the one that wrote the state.

As a script it is the job, in which the start of a stream's id picks the detector.
"""

import dataclasses
import sys

from segstream.operators.streams.tracker import Tracker

# The stored settings stay as they are, so the job cannot tell this from other code.
CHANGED = {
    "same": {},
    "quicker": {"min_duration": 8},
    "slower": {"min_duration": 120},
}


def restoring_with(changes_for):
    """A replacement for `Tracker.restore`. `changes_for` gives a stream's other settings."""
    usual = Tracker.restore

    def restore(stream, stored):
        tracker = usual(stream, stored)
        tracker.segmenter.reconfigure(dataclasses.replace(tracker.detector, **changes_for(stream)))
        return tracker

    return restore


if __name__ == "__main__":
    from segstream.job.__main__ import main
    from segstream.operators import datastream
    from segstream.operators.functions import SegmentFunction

    class ChangedFunction(SegmentFunction):
        def open(self, runtime_context):
            Tracker.restore = restoring_with(lambda stream: CHANGED[stream.partition("-")[0]])
            super().open(runtime_context)

    datastream.SegmentFunction = ChangedFunction
    sys.exit(main())
