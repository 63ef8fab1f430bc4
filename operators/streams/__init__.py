"""From one stream's readings to its events, with no Flink and no wall clock.

`stream` fits each reading to the stream's channels, has `ordering` sort them, and feeds the
`tracker`. That is a segmenter with a `timeline`, which gives each change point its times.
"""
