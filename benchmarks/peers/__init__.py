"""Other people's detectors, run in a Python environment of their own.

``client`` is the side that the benchmarks call. ``worker`` runs in the peers' environment, where
segstream is not installed. It calls the paper's competitors in ``detectors``, the methods that
are made for steps in ``step_detectors``, and a seasonal decomposition in ``seasons``.
"""
