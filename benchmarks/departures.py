"""What each of the default's departures from the paper gains, on the tuning data.

Most of them are not settings, so this undoes them in the preset's data, one at a time.
"""

import math
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any
from unittest.mock import patch

from segstream.core import DetectorSettings, flow
from segstream.core.detectors import DETECTORS
from segstream.core.presets import PRESETS
from segstream.core.shape.detector import ShapeDetector
from segstream.tools.evaluation.scoring import detector_for, summarise

from .data import parser
from .report import count, percent, scored, table

Undo = AbstractContextManager[object]


def _preset(**fields: Any) -> Undo:
    return patch.dict(PRESETS, default=replace(PRESETS["default"], **fields))


_SHAPE_ALONE = DETECTORS._replace(classes=(ShapeDetector,))
VARIANTS: Mapping[str, tuple[Undo, dict[str, object]]] = {
    "nothing": (nullcontext(), {}),
    "Shorter rows": (_preset(suss_factor=2, robust_width=False), {}),
    "Concordance": (nullcontext(), {"similarity": "pearson"}),
    "A vote per neighbour": (_preset(majority=True), {}),
    "Wider exclusion": (_preset(exclusion=1.0), {}),
    "A threshold by range": (_preset(votes_per_pattern=math.inf), {"significance": 1e-50}),
    "Recent rows": (_preset(recent=0), {}),
    "Drift": (_preset(drift=0.0), {}),
    "The usual statistic": (_preset(usual=0.0), {}),
    "Plain amplitude": (_preset(amplitude_level=1.0), {}),
    "Evidence": (_preset(evidence=0.0), {}),
    "Final check": (_preset(final_check=False), {}),
    "Steps and relations": (patch.object(flow, "DETECTORS", _SHAPE_ALONE), {}),
}


def main() -> None:
    parts = parser(__doc__).parse_args().data.tuning_sets
    rows = []
    for name, (undo, settings) in VARIANTS.items():
        detector = detector_for(DetectorSettings.of(**settings))
        with undo:
            totals = [summarise(scored(name, series, detector)) for series in parts.values()]
        rows.append([name, *(f"{percent(t.covering)} ({count(t.false_alarms)})" for t in totals)])
    table("Mean Covering in % (false alarms), on the tuning data", ["Without", *parts], rows)


if __name__ == "__main__":
    main()
