"""Changes of level, scale and trend, which correlation cannot see.

A segment is a line with correlated noise, and a change is where two segments fit better than one.
`blocks` takes the spikes out of samples, and sums them up in blocks. `lines` fits the lines, and
`noise` measures what they leave over, also in a channel's earlier `segments`. `evidence` is the
test, which `screen` takes at every block size as the stream goes on. A change must be no part of a
regular cycle: `cycles` looks for one, in the window and in the coarse `history` of older samples.
`place` finds the sample at which a step lies. `detector` is what the engine sees.
"""
