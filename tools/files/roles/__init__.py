"""What each column is for, told from the first table by its values and its name.

`choice` is the way in, and heeds the flags. It takes a `preview` of the cells, and has `clocks`
find the time, `streams` the columns that tell sensors apart, and `sensors` those that hold samples.
`names` adds to the names that `tools/naming.py` knows.
"""
