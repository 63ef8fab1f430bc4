"""Changes of shape: ClaSS.

`width` learns the length of a row, again at each of the `revisions`. `rows` describes each row,
`knn` finds its neighbours, and `neighbourhood` owns the arrays of both. `votes` counts the
neighbours' votes, from which `profile` scores every split. `scan` is the loop over these kernels,
and `threads` shares it out. A peak must pass `significance` and the `rules`, which allow for
`drift`. `detector` is what the engine sees: it checks a peak against `waves` and `amplitude`, and
offers it as a finding.
"""
