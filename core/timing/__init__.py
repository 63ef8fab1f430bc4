"""The samples' times, and all that comes before the detectors.

`times` reads what callers pass, and the `clock` notes how far a stream has come. `measures` turns
counters and angles into numbers that the detectors can watch. `resampling` holds or averages
those, and a `timeline` keeps the times of the ones in the window. When a detector has found a
change, `updates` and `spacing` say whether the way of sampling explains it.

`durations` reads text such as "15min", and `calendar` knows time zones and holidays.
"""
