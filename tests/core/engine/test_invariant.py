"""The change points and the states depend on the samples and the settings alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from segstream.core import Segmenter, segment
from tests.core import signals

SETTINGS = st.fixed_dictionaries(
    {"preset": st.sampled_from(["default", "paper"]), "window": st.integers(400, 1500)},
    optional={
        "warmup": st.integers(100, 400),
        "width": st.sampled_from([3, 12, 33, "fft", "acf", "mwf"]),
        "relearn_width": st.booleans(),
        "similarity": st.sampled_from(["concordance", "pearson", "euclidean", "cid"]),
        "k": st.sampled_from([1, 3, 5, 7]),
        "score": st.sampled_from(["f1", "accuracy"]),
        "resampling": st.sampled_from(["expected", "random", "none"]),
        "sensitivity": st.sampled_from([0.5, 4, 10]),
        "level": st.booleans(),
        "scale": st.booleans(),
        "trend": st.booleans(),
        "min_duration": st.sampled_from([4, 9, 100]),
        "cycle_edges": st.booleans(),
        "max_states": st.sampled_from([0, 1, 2]),
    },
)


def rough_stream(rng):
    """Short regimes of every kind, with glitches and gaps, in one to three channels."""

    def regime(count):
        samples = rng.choice(list(signals.STEADY.values()))(rng, count)[0].astype(float)
        if rng.random() < 0.5:
            period = rng.choice([9, 14.51, 23, 31.02])
            samples = signals.wave(rng, count, period=period, noise=rng.choice([0, 0.1]))
        samples += np.arange(count) * rng.choice([0, 0, 0, 0.1])
        return samples * rng.choice([1, 1, 5]) + rng.choice([0, 0, 30])

    sizes, channels = rng.integers(100, 1200, 7), rng.choice([1, 1, 2, 3])
    samples = np.column_stack([np.concatenate([*map(regime, sizes)]) for _ in range(channels)])
    for length in rng.choice([1, 1, 5, 9, 40, 1600], rng.integers(4)):
        first = rng.choice([0, rng.integers(len(samples))])
        samples[first : first + length, rng.integers(channels) :] = np.nan
    samples[rng.integers(len(samples))] = rng.choice([1e12, -1e140, np.inf, 1e300, 0])
    return samples


def on_random_cases(count):
    """Make a test of a function of settings and a seed. It is slow but for a fifth of the cases."""

    def decorate(check):
        @pytest.mark.parametrize("cases", [count // 5, pytest.param(count, marks=pytest.mark.slow)])
        def test(cases):
            seeded = settings(max_examples=cases, deadline=None, derandomize=True, database=None)
            seeded(given(SETTINGS, st.integers(0, 2**32))(check))()

        return test

    return decorate


@on_random_cases(100)
def test_piecemeal_calls_and_restores_change_nothing(options, seed):
    rng = np.random.default_rng(seed)
    samples = rough_stream(rng)
    segmenter, changes, guesses = Segmenter(**options), [], []
    for piece in np.split(samples, np.sort(rng.integers(len(samples), size=12))):
        oldest, count, guessed = segmenter.oldest_index, len(changes), len(guesses)
        segmenter.on_state = guesses.append
        for sample in piece[:40]:
            found = segmenter.update(sample if len(sample) > 1 else float(sample[0]))
            assert all(change.detected_index == segmenter.n_samples - 1 for change in found)
            changes += found
        changes += segmenter.extend(piece[40:])
        assert all(change.index >= oldest for change in changes[count:])
        assert all(guess.segment_start >= oldest for guess in guesses[guessed:])
        if rng.random() < 0.5:
            segmenter = Segmenter.from_bytes(segmenter.to_bytes())
    segmenter.on_state = guesses.append
    changes += segmenter.finish()
    whole, at_once = Segmenter(**options), []
    whole.on_state = at_once.append
    assert changes == whole.extend(samples) + whole.finish()
    assert guesses == at_once
    # Numbers are given out in order, and each is new once.
    new = [guess.state for guess in guesses if not guess.seen_before]
    assert new == sorted(set(new))

    indices = [change.index for change in changes]
    assert indices == sorted(set(indices))
    assert [change.segment_start for change in changes] == [0, *indices][:-1]
    for change in changes:
        assert 0 < change.index <= change.detected_index < len(samples)
        assert change.channels
        assert 0 <= change.score <= 1
        assert 0 <= change.p_value <= 1
        figures = np.array([change.mean_before, change.spread_after])
        assert not np.isinf(figures).any()
        sides = np.split(samples[change.segment_start :], [change.index - change.segment_start])
        # Only a channel that misses samples may lack a figure.
        assert not (np.isnan(figures) & [~np.isnan(side).any(axis=0) for side in sides]).any()


@on_random_cases(60)
def test_nothing_is_reported_before_it_is_due(options, seed):
    rng = np.random.default_rng(seed)
    samples, segmenter = rough_stream(rng), Segmenter(**options)
    segmenter.on_state = (guesses := []).append
    for first in rng.integers(len(samples), size=3):  # The longer two end a run.
        samples[first : first + options["window"] + rng.integers(-1, 2)] = np.nan
    while len(rest := samples[segmenter.n_samples :]):
        due, guessed = segmenter.due, len(guesses)
        assert due >= 1
        early = rest[: rng.choice([due - 1, rng.integers(due)])]
        if rng.random() < 0.2:
            early = np.where(rng.random(early.shape) < rng.choice([0.3, 1]), np.nan, early)
        if samples.shape[1] == 1 and rng.random() < 0.5:
            assert not any(segmenter.update(sample) for sample in early[:, 0].tolist())
        else:
            assert segmenter.extend(early) == []
        assert len(guesses) == guessed
        if len(early) == due - 1:
            segmenter.extend(rest[due - 1 : due])


def test_the_rough_streams_do_have_change_points_of_every_kind():
    streams = (rough_stream(np.random.default_rng(seed)) for seed in range(30))
    kinds = {change.kind for samples in streams for change in segment(samples, window=1000)}
    assert kinds == {"shape", "level", "scale", "trend"}


def test_an_event_depends_on_no_later_sample():
    samples, _ = signals.alternating(np.random.default_rng(0))
    changes = segment(samples)
    assert len(changes) == 4
    for count, change in enumerate(changes, start=1):
        past = samples[: change.detected_index + 1]
        assert Segmenter().extend(past) == changes[:count]
