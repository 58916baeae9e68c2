"""Whether a series of samples grows."""

from collections.abc import Sequence
from statistics import fmean, linear_regression, pstdev

from msgspec import Struct

FLAT_SHARE = 0.05
"""A series is flat if its line rises by less than this share of its mean, or by less than the samples scatter."""


class Slope(Struct):
    mean: float
    per_hour: float
    scatter: float
    """Twice the standard deviation about the line. Compaction and garbage collection make saw teeth."""
    flat: bool


def slope(seconds: Sequence[float], values: Sequence[float]) -> Slope:
    rate, start = linear_regression(seconds, values)
    mean = fmean(values)
    scatter = 2 * pstdev([value - start - rate * time for time, value in zip(seconds, values, strict=True)])
    rise = rate * (seconds[-1] - seconds[0])
    return Slope(mean, rate * 3600, scatter, rise <= max(FLAT_SHARE * mean, scatter))
