"""Steps in level and scale, which correlation cannot see.

`screen` is a kernel that compares blocks of samples, and raises an alarm where they might hold a
step. `detector` is what the engine sees: it tests each alarm with care, and places the step.
"""
