"""segstream beside the methods that are made for steps in level: FOCuS, and offline PELT.

`round_trips` compares them on labelled network round-trip times. `noise` measures the delay after
a step in generated noise, and the false alarms where there is no step. `plain` generates
changes that anyone can see, and counts those that are found.
"""
