"""Changes of level, scale and trend, which correlation cannot see.

`blocks` takes the spikes out of samples, and sums them up in blocks. `fit` asks whether a step or a
bend explains some blocks better than wandering does, and `screen` asks that of every block size as
the stream goes on. Its candidates must then pass `checks`, and be no part of a regular cycle:
`cycles` looks for one, in the window and in the coarse `history` of older samples. `place` finds
the sample at which a step lies. `detector` is what the engine sees.
"""
