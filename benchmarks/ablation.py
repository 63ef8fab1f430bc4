"""The paper's ablation on the tuning split: change one setting of a preset at a time."""

from functools import cache
from statistics import fmean

from segstream.core import OPTIONS, DetectorSettings
from segstream.tools.evaluation.scoring import detector_for

from .data import parser
from .report import percent, scored, table

PRESETS = ("paper", "default")
VARIANTS: dict[str, tuple[object, ...]] = {
    "window": (1_000, 2_000, 5_000, 10_000, 15_000, 20_000),
    **{name: OPTIONS[name].choices for name in ("width", "similarity", "k", "score")},
    "significance": (DetectorSettings.of().significance, 1e-10, 1e-30, 1e-50, 1e-70, 1e-100),
    "sample_size": (10, 100, 1_000, 10_000),
    "resampling": OPTIONS["resampling"].choices,
    "relearn_width": (False, True),
    "sensitivity": (0.5, 1.0, 2.0),
}


def main() -> None:
    series = parser(__doc__).parse_args().data.tuning_split

    @cache
    def covering(settings: DetectorSettings) -> float:
        scores = scored(str(settings.overrides()), series, detector_for(settings))
        return fmean(one.covering for one in scores)

    def cell(preset: str, name: str, value: object) -> str:
        settings = DetectorSettings.of(preset=preset, **{name: value})
        figure = percent(covering(settings))
        return f"**{figure}**" if settings == DetectorSettings.of(preset=preset) else figure

    rows = [
        [name, " / ".join(map(str, values))]
        + [" / ".join(cell(preset, name, value) for value in values) for preset in PRESETS]
        for name, values in VARIANTS.items()
    ]
    title = f"Mean Covering on the {len(series)} tuning series, %. A preset's own value is bold."
    table(title, ["Setting", "Values", *PRESETS], rows)


if __name__ == "__main__":
    main()
