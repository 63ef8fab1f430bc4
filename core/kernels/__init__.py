"""The means to write a *kernel*: a function that numba compiles, and that allocates nothing.

`jit` has the decorators and the cache of machine code, `vectors` a SIMD type that stays in
registers, and `scratch` each thread's working space. The kernels lie with their detectors.
"""
