"""How numbers are written in sentences and tables."""

import math


def rounded(value: float, digits: int = 3) -> str:
    """`value` to so many significant `digits`, with no exponent from 0.0001 to a billion."""
    short = f"{value:.{digits}g}"
    return f"{float(short):,.15g}" if abs(float(short)) < 1e9 else short


def with_interval(value: float, *ends: float, digits: int = 4) -> str:
    """A number with the two `ends` of its interval, which are NaN if it has none."""
    if any(math.isnan(end) for end in ends):
        return f"{rounded(value, digits)} (no interval)"
    low, high = sorted(ends)
    return f"{rounded(value, digits)} ({rounded(low, digits)} to {rounded(high, digits)})"
