"""What the commands show.

`report` is the table of `segment` and `plot` its picture, and `overview` is the live table of
`watch`. `wording` has the phrases that they share.
"""
