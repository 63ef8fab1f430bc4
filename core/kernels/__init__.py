"""The means to write a *kernel*: a function that numba compiles, and that allocates nothing.

`jit` has the two decorators and the cache of machine code, and `lanes` a vector type that stays in
registers. The kernels themselves lie with their detectors.
"""
