import pytest

from segstream.job.settings import load_settings
from segstream.operators.settings import Rules
from segstream.tools.cli.flags import DetectorFlags, JobFlags
from segstream.tools.cli.job_file import decided_by, save_job_file
from segstream.tools.inference.proposals import Sampling, propose

COUNTER = Sampling({"measure": "counter"}, is_clear=True)
GAUGE, IDLE = Sampling(is_clear=True), Sampling()


@pytest.mark.parametrize(
    ("found", "matches"),
    [
        ({"a/kwh": COUNTER, "b/kwh": COUNTER, "c/kwh": IDLE, "a/temp": GAUGE}, ["*/kwh"]),
        ({"m1/value": COUNTER, "m22/value": COUNTER, "t1/value": GAUGE}, ["m*/value"]),
        ({"m1": COUNTER, "m2": COUNTER, "m3": GAUGE}, ["m1", "m2"]),
        ({"use [kWh]": COUNTER, "setpoint": IDLE}, ["use [[]kWh]"]),
    ],
)
def test_overrides_take_the_widest_pattern_that_fits_no_other_kind_of_stream(found, matches):
    proposals = propose(found, Rules(), lambda stream: ())
    assert ([each.match for each in proposals.overrides], proposals.detector) == (matches, {})
    rules = proposals.applied_to(Rules())
    for stream in (name for name in found if found[name].is_clear):
        is_counter = rules.for_stream(stream).detector.measure == "counter"
        assert is_counter == (found[stream] is COUNTER)


def test_a_job_files_own_overrides_still_hold_beside_the_saved_ones(tmp_path):
    path = tmp_path / "job.toml"
    path.write_text(
        '[[overrides]]\nmatch = "raw"\nmeasure = "gauge"\n\n'
        '[[overrides]]\nmatch = "hall/*"  # ours\nwindow = 2000\n\n'
        '[[overrides]]\nmatch = "gas"\nk = 5\n'
    )
    job, flags = JobFlags(path, {}), DetectorFlags()
    found = dict.fromkeys(["raw", "hall/kwh", "roof/kwh", "gas"], COUNTER) | {"hall/temp": GAUGE}
    proposals = propose(found, (settings := job.load()).rules, decided_by(job, flags))
    save_job_file(path, job, settings, flags, proposals)

    for rules in (load_settings(path).rules, proposals.applied_to(settings.rules)):
        detectors = {stream: rules.for_stream(stream).detector.overrides() for stream in found}
        assert detectors == {
            "raw": {},
            "hall/kwh": {"measure": "counter", "window": 2000},
            "roof/kwh": {"measure": "counter"},
            "gas": {"measure": "counter", "k": 5},
            "hall/temp": {"window": 2000},
        }
    assert "# ours" in path.read_text()
