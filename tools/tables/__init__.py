"""Rows of cells, as every file and every topic is first laid out, and the readers of those cells.

`table` holds the rows. `numbers` and `times` read a column each, the latter with `dates`,
`date_order` and `zones`. `options` has what a user can say about them, and the errors.
"""
