import json

import pytest

from .paper import CASES, change_points

# The last digits of these depend on the machine's maths library and on numpy's order of summing.
ROUNDED = ("p_value", "mean_before", "mean_after", "spread_before", "spread_after")


@pytest.mark.parametrize("case", CASES)
def test_the_paper_preset_gives_the_released_change_points(release, case):
    expected = json.loads((release / "paper.json").read_text(encoding="utf-8"))[case]
    found = json.loads(json.dumps(change_points(case)))
    assert len(found) == len(expected) > 0
    for new, old in zip(found, expected, strict=True):
        old |= {name: pytest.approx(old[name], rel=1e-9, abs=0) for name in ROUNDED}
        assert {name: new[name] for name in old} == old
