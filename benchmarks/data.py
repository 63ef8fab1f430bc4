"""The public labelled data, its division into tuning and held-out parts, and a steady signal."""

import argparse
import csv
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from segstream.tools.evaluation.labelled import Series, load_folder
from segstream.tools.tables.options import FileError, ReadOptions

from . import CHECKOUT, cannot_run

DEFAULT_FOLDER = CHECKOUT.parent / "shared" / "data"
# 1% of an ECG record is 21 seconds, which is longer than many of its segments.
ECG_MARGIN = 500
# 1% of a series of round-trip times is about 80 samples, and many of its segments have under 10.
RTT_MARGIN = 5
_LAST_TUNING_ECG = "vfdb430_1"
_TUNING_MOCAP = 4


def steady_signal(n_samples: int, seed: int = 0) -> NDArray[np.float64]:
    """A noisy wave with no change point, so that the window stays full."""
    phase = 2 * np.pi * np.arange(n_samples) / 47.3
    noise = np.random.default_rng(seed).normal(scale=0.3, size=n_samples)
    signal: NDArray[np.float64] = np.sin(phase) + 0.5 * np.sin(2 * phase + 1) + noise
    return signal


class Sensor(NamedTuple):
    """A real recording of one channel, with its times."""

    source: str
    name: str
    times: NDArray[np.int64]
    """In epoch milliseconds."""
    samples: NDArray[np.float64]
    change_points: tuple[int, ...] = ()


@dataclass(frozen=True)
class Data:
    """The data sets under one folder, each read when first used."""

    folder: Path

    @cached_property
    def tssb(self) -> list[Series]:
        return self._load("tssb")

    @cached_property
    def utsa(self) -> list[Series]:
        return self._load("utsa")

    @cached_property
    def benchmark(self) -> list[Series]:
        """The paper's 107 series."""
        return self.tssb + self.utsa

    @cached_property
    def ecg(self) -> list[Series]:
        """The second channel of each record: the paper's figures are for that one alone."""
        return [one for one in self._load("mit-bih-ve") if one.name.endswith("_1")]

    @cached_property
    def mocap(self) -> list[Series]:
        return self._load("mocap")

    @cached_property
    def skab(self) -> list[Series]:
        return self._load("skab", "anomaly", ReadOptions(exclude=("changepoint",)))

    @cached_property
    def rtt(self) -> list[Series]:
        """Network round-trip times, with steps and spikes. NaN is a lost probe."""
        return self._load("rtt")

    @cached_property
    def actrectut(self) -> list[Series]:
        """Body-worn sensors, with short activities that recur."""
        return self._load("actrectut")

    @cached_property
    def plant(self) -> list[Series]:
        """The simulated Tennessee Eastman plant. A run's one change point is its fault."""
        return self._load("sensors/tep")

    def sensors(self, source: str) -> list[Sensor]:
        """The recordings in one folder under ``sensors``."""
        with np.load(self._path(f"sensors/{source}/times.npz")) as times:
            return [
                Sensor(source, one.name, times[one.name], one.samples[:, 0], one.change_points)
                for one in self._load(f"sensors/{source}")
            ]

    @cached_property
    def tuning_split(self) -> list[Series]:
        """The part of the 107 series that settings may be chosen on."""
        names = self._path("tuning-split.txt").read_text().split()
        return [one for one in self.benchmark if one.name in names]

    @cached_property
    def tuning_ecg(self) -> list[Series]:
        return [one for one in self.ecg if one.name <= _LAST_TUNING_ECG]

    @cached_property
    def tuning_mocap(self) -> list[Series]:
        return self.mocap[:_TUNING_MOCAP]

    @property
    def tuning_sets(self) -> dict[str, list[Series]]:
        """All labelled tuning data, by the name that tables give it."""
        return {
            "TSSB and UTSA": self.tuning_split,
            "ECG": self.tuning_ecg,
            "Motion capture": self.tuning_mocap,
            "SKAB": self.skab,
            "RTT": self.rtt,
            "ActRecTut": self.actrectut,
        }

    @cached_property
    def published(self) -> dict[tuple[str, str], float]:
        """The paper's Covering, by method and series."""
        return self._published("covering.csv", "covering")

    def published_mean(self, method: str, series: Sequence[Series]) -> float | None:
        """The paper's mean Covering, if it has one for each of these series."""
        return _mean_of(self.published, method, series)

    def published_ami(self, method: str, series: Sequence[Series]) -> float | None:
        """The same for the adjusted mutual information in the paper on CLaP."""
        return _mean_of(self._published("states.csv", "ami"), method, series)

    def _load(
        self, name: str, label: str | None = None, options: ReadOptions | None = None
    ) -> list[Series]:
        try:
            return load_folder(self._path(name), label, options)
        except FileError as error:
            cannot_run(str(error))

    def _path(self, name: str) -> Path:
        if not (path := self.folder / name).exists():
            cannot_run(f"{path} is missing; docs/benchmarks.md says where to get the data")
        return path

    def _published(self, name: str, column: str) -> dict[tuple[str, str], float]:
        with self._path(f"published/{name}").open(newline="") as file:
            rows = list(csv.DictReader(file))
        return {(row["method"], row["series"]): float(row[column]) for row in rows}


def _mean_of(
    figures: dict[tuple[str, str], float], method: str, series: Sequence[Series]
) -> float | None:
    keys = [(method, one.name) for one in series]
    return fmean(figures[key] for key in keys) if all(key in figures for key in keys) else None


def parser(description: str | None, optional_data: bool = False) -> argparse.ArgumentParser:
    """A command line whose ``--data`` flag gives a ``Data``, or ``None`` if optional and absent."""

    def data(text: str) -> Data:
        if not (Path(text) / "tssb").is_dir():
            raise argparse.ArgumentTypeError(
                f"{text} has no tssb folder; docs/benchmarks.md says where to get the data"
            )
        return Data(Path(text))

    arguments = argparse.ArgumentParser(description=description)
    default = None if optional_data and not DEFAULT_FOLDER.is_dir() else str(DEFAULT_FOLDER)
    arguments.add_argument(
        "--data", type=data, default=default, metavar="DIR", help="the labelled data"
    )
    return arguments
