"""What the commands show.

`report` is the table of `segment`, and `plot` its picture, along a `time_axis`. `overview` is the
live table of `watch`, `page` opens the live page, and `inspection` is the report of `inspect`.
`wording` has the phrases that they share, and `outputs` checks and writes the files that flags
name.
"""
