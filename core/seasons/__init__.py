"""A stream against its own days and weeks, judged hour by hour.

`hours` sums up the samples of each hour, and a channel's `history` keeps five weeks of them, from
which `forecast` tells what is usual. `figures` measures how far the newest hours and days depart
from that, and `limits` how far they must. `fitting` finds when a departure began, and what kind it
is. `channel` runs those tests and learns anew after a change, and `detector` turns the channels'
departures into change points. `routine` says which findings of the other detectors are part of
the cycle.
"""
