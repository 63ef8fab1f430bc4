"""From one stream's readings to its events, with no Flink and no wall clock.

`stream` fits each reading to the stream's channels, has `ordering` sort them, and feeds the
`tracker`. That is a segmenter, which makes an event of each change point. Before
all that, `merging` makes one sequence of readings that came through several partitions.
"""
