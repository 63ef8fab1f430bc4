"""What each of the default's departures from the paper gains, on the tuning data.

Most of them are not settings, so this undoes them inside the core, one at a time.
"""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest.mock import patch

from segstream.core import DetectorSettings, engine, rules, shape, width
from segstream.job.evaluation import detector_for, summarise

from .data import parser
from .report import count, percent, scored, table

Undo = AbstractContextManager[object]


def _rules(**fields: Any) -> Undo:
    return patch.object(shape, "rules_of", lambda *given: rules.rules_of(*given)._replace(**fields))


def _geometry(change: Callable[[int], dict[str, Any]]) -> Undo:
    def geometry_of(settings: DetectorSettings, size: int) -> object:
        return rules.geometry_of(settings, size)._replace(**change(size))

    return patch.object(shape, "geometry_of", geometry_of)


def _papers_width() -> Undo:
    return patch.object(
        engine, "learn_width", lambda samples, method, _: width.learn_width(samples, method, True)
    )


VARIANTS: Mapping[str, tuple[Undo, dict[str, object]]] = {
    "nothing": (nullcontext(), {}),
    "Shorter rows": (_papers_width(), {}),
    "Concordance": (nullcontext(), {"similarity": "pearson"}),
    "A vote per neighbour": (_geometry(lambda _: {"majority": True}), {}),
    "Wider exclusion": (_geometry(lambda size: {"exclusion": size}), {}),
    "A floor by range": (_rules(patterns=0.0), {"significance": 1e-50}),
    "Drift": (_rules(drift=0.0), {}),
    "The usual statistic": (_rules(usual=0.0), {}),
    "Plain amplitude": (_rules(amplitude=0.0), {}),
    "Evidence": (_rules(evidence=0.0), {}),
    "Last look": (patch.object(engine.Engine, "_last_look", lambda *_: []), {}),
    "Steps": (patch.object(engine, "StepDetector", lambda *_: None), {}),
}


def main() -> None:
    data = parser(__doc__).parse_args().data
    parts = {
        "TSSB and UTSA": data.tuning_split,
        "ECG": data.tuning_ecg,
        "Motion capture": data.tuning_mocap,
        "SKAB": data.skab,
    }
    rows = []
    for name, (undo, settings) in VARIANTS.items():
        detector = detector_for(DetectorSettings.of(**settings))
        with undo:
            totals = [summarise(scored(name, series, detector)) for series in parts.values()]
        rows.append([name, *(f"{percent(t.covering)} ({count(t.false_alarms)})" for t in totals)])
    table("Mean Covering in % (false alarms), on the tuning data", ["Without", *parts], rows)


if __name__ == "__main__":
    main()
