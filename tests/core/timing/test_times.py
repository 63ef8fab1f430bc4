from dataclasses import replace
from datetime import date, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from segstream.core import SampleError, Segmenter, find_states, segment
from tests.core.engine.test_invariant import rough_stream
from tests.core.timing.making import at, indices

STEP = np.random.default_rng(0).normal(np.repeat([0, 9], 200))
TIMES = at(np.arange(400) * 60)
INDEX = pd.DatetimeIndex(TIMES)
ZONED = INDEX.tz_localize("UTC").tz_convert("Asia/Tokyo")
FORMS = {
    **{unit: TIMES.astype(f"datetime64[{unit}]") for unit in ("m", "s", "ms", "us", "ns", "10s")},
    "naive": TIMES.tolist(),
    "aware": [
        time.replace(tzinfo=timezone.utc).astimezone(timezone(timedelta(hours=-3)))
        for time in TIMES.tolist()
    ],
    "index": INDEX,
    "zoned index": ZONED,
    "zoned series": pd.Series(ZONED),
    "timestamps": list(ZONED),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_times_gives_the_same_in_utc(form):
    (change,) = segment(STEP, times=FORMS[form])
    assert (change.time, change.detected_time) == (TIMES[200], TIMES[change.detected_index])
    assert change.time.dtype == "datetime64[us]"
    segmenter = Segmenter()
    singly = [segmenter.update(x, time=t) for x, t in zip(STEP, FORMS[form], strict=True)]
    assert [one for found in singly for one in found] == [change]


def test_dates_are_their_midnights():
    days = [date(2024, 1, 1) + timedelta(days) for days in range(400)]
    assert segment(STEP, times=days)[0].time == np.datetime64(days[200])


def test_a_fit_index_is_taken_unless_times_are_given():
    assert segment(pd.Series(STEP, ZONED))[0].time == TIMES[200]
    assert segment(pd.DataFrame({"x": STEP}, INDEX), times=TIMES + 5)[0].time == TIMES[200] + 5
    assert segment(pd.Series(STEP))[0].time is None
    assert [one.start for one in find_states(STEP, times=TIMES)] == [0, 200]


@pytest.mark.parametrize(
    "index", [INDEX[::-1], INDEX.insert(7, pd.NaT)[:400], INDEX.shift(-1, "D")]
)
def test_an_unfit_index_is_ignored_with_a_warning(index):
    segmenter = Segmenter()
    segmenter.update(0.0, TIMES[0])
    with pytest.warns(UserWarning, match="index is not used as their times"):
        (change,) = segmenter.extend(pd.Series(STEP, index))
    assert (change.index, change.time) == (201, None)


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (TIMES[10:13], "there are 3 times for 2 samples"),
        (TIMES[10], "times for 2 samples"),
        ([TIMES[10], None], "time 1 is missing"),
        ([pd.NaT, INDEX[10]], "time 0 is missing"),
        (np.array([TIMES[10], "NaT"], "datetime64[s]"), "time 1 is missing"),
        (np.ma.masked_array(TIMES[10:12], [False, True]), "time 1 is missing"),
        ([1_741_564_800, 1_741_564_801], "convert them"),
        (np.array([1.5, 2.5]), "convert them"),
        (["2025-04-01", "2025-04-02"], "convert them"),
        (np.array([2**61, 2**61], "datetime64[s]"), "out of range"),
        (TIMES[[11, 10]], "time 1 goes back.*sort the samples"),
        (TIMES[[8, 10]], "time 0 goes back.*in an earlier call"),
    ],
)
def test_bad_times_are_refused_and_change_nothing(times, cause):
    segmenter, untouched = Segmenter(), Segmenter()
    for sample, time in zip(STEP[:10], TIMES, strict=False):
        segmenter.update(sample, time)
        untouched.update(sample, time)
    with pytest.raises(SampleError, match=cause):
        segmenter.extend([1.0, 2.0], times=times)
    assert segmenter.to_bytes() == untouched.to_bytes()


@pytest.mark.parametrize("time", [TIMES[1], np.datetime64("NaT", "s"), pd.NaT, 1_741_564_800])
def test_a_single_bad_time_is_refused_at_once(time):
    segmenter = Segmenter()
    for sample, good in zip(STEP[:3], TIMES, strict=False):
        segmenter.update(sample, good)
    with pytest.raises(SampleError):
        segmenter.update(1.0, time)
    assert segmenter.n_samples == 3


def test_times_may_be_equal_and_calls_may_leave_them_out():
    assert indices(segment(STEP, times=TIMES[:1].repeat(400))) == [200]
    segmenter = Segmenter()
    segmenter.extend(STEP[:210], TIMES[:210])
    (change,) = segmenter.extend(STEP[210:])
    assert (change.time, change.detected_time) == (TIMES[200], None)
    with pytest.raises(SampleError, match="goes back"):
        Segmenter.from_bytes(segmenter.to_bytes()).update(1.0, TIMES[208])


def untimed(changes):
    return [replace(change, time=None, detected_time=None) for change in changes]


@pytest.mark.parametrize("seed", range(6))
def test_some_hours_of_even_times_change_nothing_and_no_times_change_the_papers(seed):
    rng = np.random.default_rng(seed)
    samples = rough_stream(rng)
    even, uneven = at(np.arange(len(samples)) * 0.7), at(rng.pareto(1, len(samples)).cumsum())
    assert untimed(segment(samples, times=even, window=1000)) == segment(samples, window=1000) != []
    paper = {"preset": "paper", "window": 1000}
    timed = segment(samples, times=uneven, min_duration="9d", **paper)
    assert untimed(timed) == segment(samples, **paper)
