"""Prints a generated recording of a pump, as CSV: `python examples/recording.py > pump.csv`.

The vibration changes its shape at sample 1200, its scale at 2400 and its level at 3500.
From 4600 on it is as at first. The temperature is only noise.
"""

import numpy as np

N_SAMPLES = 6000


def main() -> None:
    random = np.random.default_rng(1)
    t = np.arange(N_SAMPLES)
    smooth = np.sin(2 * np.pi * t / 50)
    knocking = 0.7 * np.sin(2 * np.pi * t / 64) + 0.6 * np.sin(2 * np.pi * t / 16)
    vibration = np.where((t >= 1200) & (t < 4600), knocking, smooth)
    vibration += random.normal(0, 0.06, N_SAMPLES)
    vibration *= np.where((t >= 2400) & (t < 4600), 3, 1)
    vibration += np.where((t >= 3500) & (t < 4600), 8, 0)
    temperature = random.normal(71, 0.2, N_SAMPLES)
    times = np.datetime64("2026-03-09T10:00:00.000") + 100 * t
    print("time,vibration,temperature")
    for row in zip(times, vibration.round(3), temperature.round(2), strict=True):
        print(*row, sep=",")


if __name__ == "__main__":
    main()
