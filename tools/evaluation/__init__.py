"""How well a method finds known changes, for `segstream evaluate` and the benchmarks.

`labelled` reads a folder of series with their true change points, and `scoring` runs a method on
them and compares its reports.
"""
