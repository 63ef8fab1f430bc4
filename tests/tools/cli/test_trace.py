import numpy as np

from segstream.tools.cli.trace import BUCKETS, Trace


def test_a_trace_keeps_every_spike_of_a_long_stream_in_its_buckets():
    samples = np.random.default_rng(0).normal(size=(16 * BUCKETS, 1))
    trace = Trace(1)
    for block in np.array_split(samples, 37):
        trace.add(block, None)
    assert np.array_equal(trace.high, samples.reshape(-1, 16, 1).max(axis=1))
    assert np.array_equal(trace.low, samples.reshape(-1, 16, 1).min(axis=1))
