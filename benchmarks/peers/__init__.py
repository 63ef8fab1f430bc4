"""Other people's detectors, run in a Python environment of their own.

``client`` is the side that the benchmarks call. ``worker`` and ``detectors`` run in the peers'
environment, where segstream is not installed.
"""
