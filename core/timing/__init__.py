"""The samples' times.

`durations` reads text such as "15min", and `calendar` knows time zones and holidays.
"""
