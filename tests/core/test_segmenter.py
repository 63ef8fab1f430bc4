import gc
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from segstream.core import DetectorSettings, SampleError, Segmenter, SettingsError, segment
from tests.core import signals

PRESETS = ["default", "paper"]


def two_waves(before=3000, after=2000):
    rng = np.random.default_rng(0)
    first = signals.wave(rng, before, "sine", 30, 0.1)
    return np.concatenate([first, signals.wave(rng, after, "saw", 47, 0.1)])


def indices(changes):
    return [change.index for change in changes]


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        *({"width": width, "warmup": 2000} for width in ("fft", "acf", "mwf", 40)),
        *({"similarity": name} for name in ("concordance", "pearson", "euclidean", "cid")),
        *({"k": k} for k in (1, 5, 7)),
        {"score": "accuracy"},
        {"resampling": "random"},
        {"resampling": "none", "significance": 1e-100},
        {"sample_size": 2000, "significance": 1e-100},
        {"window": 2000},
        {"warmup": 500, "relearn_width": True},
    ],
    ids=str,
)
def test_every_configuration_finds_a_plain_change(preset, options):
    (change,) = segment(two_waves(), preset=preset, **options)
    assert (change.index, change.kind) == (pytest.approx(3000, abs=change.width), "shape")


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("width", ["suss", "fft", "acf", "mwf", 3])
@pytest.mark.parametrize("count", [0, 1, 2, 39, 40, 45, 100])
def test_empty_short_and_constant_streams_give_nothing(preset, width, count):
    assert segment(np.full(count, 3.0), preset=preset, width=width) == []
    assert segment(np.full(count, np.nan), preset=preset, width=width) == []
    assert segment(np.arange(count) % 3, preset=preset, width=width) == []


@pytest.mark.parametrize("preset", PRESETS)
def test_a_change_after_a_constant_warmup_is_found(preset):
    samples = np.concatenate([np.zeros(1000), two_waves()])
    changes = segment(samples, preset=preset, warmup=500)
    assert indices(changes) == pytest.approx([1000, 4000], abs=30)


def test_changes_in_the_warmup_are_reported_at_its_end():
    samples, segmenter = two_waves(), Segmenter(warmup=4500)
    assert segmenter.extend(samples[:4499]) == []
    assert (segmenter.warming_up, segmenter.width) == (True, None)
    (change,) = segmenter.update(samples[4499])
    assert (change.detected_index, change.width) == (4499, segmenter.width)


def test_relearning_gives_the_next_segment_its_own_width():
    rng = np.random.default_rng(0)
    samples = np.concatenate([signals.wave(rng, 3000, "sine", p, 0.1) for p in (25, 100, 40)])
    changes = segment(samples, width="fft", warmup=1000, relearn_width=True)
    assert [change.width for change in changes] == [25, 100]


def test_lists_integers_and_pandas_objects_are_samples():
    whole = np.round(two_waves() * 100).astype(np.int16)
    expected = segment(whole.astype(float))
    assert len(expected) == 1
    for samples in (whole, whole.tolist(), pd.Series(whole), pd.DataFrame({"x": whole})):
        assert segment(samples) == expected


def test_every_spelling_of_a_missing_sample_keeps_its_index():
    samples = two_waves()
    samples[::97] = samples[1000:1500] = np.nan
    expected = segment(samples)
    assert indices(expected) == pytest.approx([3000], abs=20)
    missing = np.isnan(samples)
    assert segment(np.where(missing, np.inf, samples)) == expected
    assert segment(np.where(missing, None, samples).tolist()) == expected
    assert segment(np.ma.masked_array(np.nan_to_num(samples), missing)) == expected
    assert segment(pd.Series(samples).astype("Float64")) == expected


def test_a_gap_as_long_as_the_window_starts_a_new_warmup():
    segmenter = Segmenter(window=6000)
    ended = segmenter.extend(np.concatenate([two_waves(), np.full(6000, np.nan)]))
    later = segmenter.extend(two_waves()) + segmenter.finish()
    assert indices(ended) == pytest.approx([3000], abs=20)
    assert indices(later) == [ended[0].index + 11_000]


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        *((samples, "must be real numbers") for samples in (["a"], [[1, 2], [3]], [1j], [10**400])),
        (np.zeros((2, 2, 2)), "must have shape"),
        (1.0, "use update"),
        (np.zeros((2, 300)), "has 300 channels, but must have 1 to 256"),
    ],
)
def test_what_is_not_samples_is_refused(samples, cause):
    segmenter = Segmenter()
    with pytest.raises(SampleError, match=cause):
        segmenter.extend(samples)
    assert segmenter.n_samples == 0


def test_the_profile_peaks_at_the_change_and_is_shown_before_the_new_segment():
    segmenter, shown = Segmenter(preset="paper", warmup=500), []
    segmenter.on_profile = shown.append
    assert len(segmenter.profile().scores) == 0
    (change,) = segmenter.extend(two_waves())
    ((places, scores),) = shown
    assert (places[scores.argmax()], scores.max()) == (change.index, change.score)
    assert segmenter.profile().indices.min() > change.index


def test_reconfigure_applies_what_it_can_and_names_the_rest():
    samples = np.random.default_rng(0).normal(size=6000) + np.repeat([0, 9, 0], 2000)
    segmenter = Segmenter(window=1000, level=False)
    assert segmenter.extend(samples[:3000]) == []
    assert segmenter.reconfigure(DetectorSettings.of(window=2000, k=5)) == ("window", "k")
    assert segmenter.settings == DetectorSettings.of(window=1000)
    assert indices(segmenter.extend(samples[3000:])) == [4000]


def test_shape_can_be_turned_on_in_a_running_stream():
    samples, segmenter = two_waves(), Segmenter(warmup=500, shape=False)
    segmenter.extend(samples[:1000])
    segmenter.reconfigure(DetectorSettings.of(warmup=500))
    segmenter = Segmenter.from_bytes(segmenter.to_bytes())
    assert indices(segmenter.extend(samples[1000:])) == pytest.approx([3000], abs=20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"windw": 5}, "unknown setting 'windw'; did you mean window"),
        ({"width": 3000}, "width 3000 needs a window of at least 33000 samples"),
        ({"k": 2}, "k must be 1, 3, 5 or 7, but is 2"),
        ({"k": True}, "k must be"),
        ({"window": 1000.5}, "window must be a whole number"),
        ({"significance": float("nan")}, "significance must be a number"),
        ({"preset": "best"}, "preset must be default or paper"),
        ({"warmup": 20_000}, "longer than window"),
        ({"warmup": 10}, "learning the width needs a warmup of at least 100"),
        ({"shape": False, "level": False, "scale": False}, "all off"),
        ({"min_duration": 3000}, "min_duration 3000 needs a window of at least 12000 samples"),
        ({"threads": 0}, "threads must be"),
    ],
)
def test_impossible_settings_are_refused_by_name(options, message):
    with pytest.raises(SettingsError, match=message):
        Segmenter(**options)


@pytest.mark.parametrize("options", [{}, {"shape": False}, {"preset": "paper"}], ids=str)
@pytest.mark.parametrize("count", [500, 15_000])
def test_nbytes_is_close_to_what_was_allocated(options, count):
    samples = two_waves(count, 0)
    segment(samples, **options)  # What is loaded once is no part of a segmenter.
    tracemalloc.start()
    try:
        segmenters = [Segmenter(**options) for _ in range(5)]
        for segmenter in segmenters:
            segmenter.extend(samples)
        gc.collect()
        allocated, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert segmenter.nbytes == pytest.approx(allocated / 5, rel=0.2, abs=2000)
