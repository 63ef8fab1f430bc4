"""The exact streaming k-NN of the paper's Algorithm 2, in O(window) per sample.

`similarity` defines how alike two rows are, and `lists` keeps each row's best neighbours by it.
`sweep` finds the few pairs that could enter a list, from the `rounded` copies of rows, which the
`cache` keeps between strides. `candidates` compares those pairs exactly and enters them.
`packing` turns the lists into stored arrays, and back.
"""
