"""Slow, obvious references. They share no code with the kernels."""

import numpy as np


def similarities(samples, width, name):
    """Between every pair of rows; higher is more alike."""
    rows = np.lib.stride_tricks.sliding_window_view(samples, width)
    centred = (rows - rows[:, :1]) - (rows - rows[:, :1]).mean(axis=1, keepdims=True)
    energies = (centred**2).sum(axis=1)
    flat = (energies == 0)[:, None] | (energies == 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        if name == "pearson":
            return np.where(flat, 0, centred @ centred.T / np.sqrt(np.outer(energies, energies)))
        if name == "concordance":
            return np.where(flat, 0, 2 * centred @ centred.T / np.add.outer(energies, energies))
    squares = ((rows[:, None] - rows[None]) ** 2).sum(axis=2)
    if name == "euclidean":
        return -squares
    complexity = (np.diff(rows) ** 2).sum(axis=1)
    ratio = np.maximum.outer(complexity, complexity) / np.minimum.outer(complexity, complexity)
    return -squares * ratio


def neighbours(matrix, row, stop, span, exclusion, k):
    """The best k of the rows before ``stop`` that have shared a window with ``row``."""
    others = [other for other in range(stop) if exclusion <= abs(other - row) < span]
    return sorted(others, key=lambda other: -matrix[row, other])[:k]


def votes(lists, split, majority):
    """Per row, a 1 for each vote that says left."""
    left = np.array(lists) < split
    return left.mean(axis=1, keepdims=True) > 0.5 if majority else left


def score(lists, start, split, width, majority, name):
    """Cross-validate one split. ``lists`` holds the neighbours of the rows from ``start`` on."""
    voted = votes(lists, split, majority)
    left, right = voted[: split - start].ravel(), voted[split + width - start :].ravel()
    truth = np.concatenate([np.ones(len(left), bool), np.zeros(len(right), bool)])
    said = np.concatenate([left, right])
    per_class = []
    for label in (True, False):
        correct = np.sum((said == label) & (truth == label))
        recall = correct / np.sum(truth == label)
        precision = correct / max(np.sum(said == label), 1)
        f1 = 2 * precision * recall / (precision + recall) if correct else 0.0
        per_class.append(f1 if name == "f1" else recall)
    return np.mean(per_class)


def suss(samples):
    """The smallest size of at least 10 that scores above 0.89."""
    scaled = (samples - samples.min()) / np.ptp(samples)

    def distance(size):
        windows = np.lib.stride_tricks.sliding_window_view(scaled, size)
        summary = np.stack([windows.mean(1), windows.std(1), np.ptp(windows, axis=1)], axis=1)
        return np.linalg.norm(summary - [scaled.mean(), scaled.std(), 1], axis=1).mean() / size**0.5

    worst, best = distance(1), distance(len(scaled) - 1)
    sizes = range(10, len(scaled))
    return next(size for size in sizes if (worst - distance(size)) / (worst - best) > 0.89)
