"""Changes of shape: ClaSS.

`width` learns the length of a row, and `width_updates` says when it does so again. `knn/` finds
each row's neighbours. `votes` counts their votes, from which `profile` scores every split. `scan`
is the loop over these kernels, and `threads` shares it out. `neighbourhood` owns their arrays. A
peak must pass `significance` and the `rules`, which allow for `drift`. `detector` is what the
engine sees: it checks a peak against `waves` and `amplitude`, and offers it as a detection.
`absence` keeps a channel's pauses out of its votes.
"""
