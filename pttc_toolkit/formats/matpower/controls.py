"""The controls of a MATPOWER case: capability curves, and DC terminals beside units."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ...grid.controls import CONSTANT_MVAR, CapabilityCurve, Compensator

FAR = 1e5  #: MW or Mvar that no unit reaches


def _trapezoid(unit: int, row: np.ndarray) -> CapabilityCurve:
    """Between QMIN and QMAX, and between the lines through the points at PC1 and PC2."""
    q_max, q_min = np.clip(row[3:5], -FAR, FAR)
    p_1, p_2, low_1, high_1, low_2, high_2 = row[10:16]
    lines = [(0.0, q_min), (0.0, q_max)]  # each a slope, and the Mvar at 0 MW
    for first, second in (low_1, low_2), (high_1, high_2):
        slope = (second - first) / (p_2 - p_1)
        lines.append((slope, first - slope * p_1))
    crossings = [(b[1] - a[1]) / (a[0] - b[0]) for a, b in combinations(lines, 2) if a[0] != b[0]]
    p_mw = np.unique(np.clip([-FAR, *crossings, FAR], -FAR, FAR))
    low, high = (np.polyval(line, p_mw) for line in lines[2:])
    low, high = np.clip(low, q_min, q_max), np.clip(high, q_min, q_max)
    closed = np.where(low > high, (low + high) / 2, np.nan)  # where the two lines have crossed
    low, high = np.fmin(low, closed), np.fmax(high, closed)
    return CapabilityCurve(unit, *(tuple(x.tolist()) for x in (p_mw, low, high)))


def capability_curves(running: np.ndarray) -> Iterator[CapabilityCurve]:
    """Of the rows of ``gen`` that are in service."""
    for unit, row in enumerate(running if running.shape[1] >= 16 else ()):
        if row[10] != row[11] and np.isfinite(row[10:16]).all():
            yield _trapezoid(unit, row)


def converters(
    nodes: np.ndarray, v_set_pu: np.ndarray, range_mvar: np.ndarray, mvar: np.ndarray
) -> Iterator[Compensator]:
    """Of the DC terminals that have a set point, yet give their stored ``mvar``."""
    for node, v_set, (low, high), fixed in zip(nodes, v_set_pu, range_mvar, mvar, strict=True):
        if v_set > 0.1 and low < high:
            limits = max(float(low), -FAR), min(float(high), FAR)
            yield Compensator(int(node), (v_set, v_set), limits, CONSTANT_MVAR, float(fixed))
