"""The kinds of value that options take."""

import argparse
import math
import re
from collections.abc import Callable
from typing import Any, TypeVar

from jaxpareto.common.choices import SHIFTS

Number = TypeVar("Number", int, float)


class Joined(argparse.Action):
    """For numbers that may be set apart by commas or by spaces."""

    def __call__(self, parser: object, options: object, lists: Any, flag: object = None) -> None:
        setattr(options, self.dest, [value for some in lists for value in some])


def names(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def _listed(text: str, kind: Callable[[str], Number], expected: str) -> list[Number]:
    try:
        return [kind(part) for part in names(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected {expected}, not {text!r}") from None


def months(text: str) -> list[int]:
    return _listed(text, int, "numbers such as 6,7,8")


def periods(text: str) -> list[float]:
    return _listed(text, float, "years such as 10,100")


def durations(text: str) -> list[int]:
    return _listed(text, int, "days such as 1,3")


def areas(text: str) -> list[float]:
    return _listed(text, float, "areas such as 10,100")


def assignment(text: str) -> tuple[str, float]:
    try:
        name, value = text.split("=")
        return name.strip(), float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected NAME=NUMBER, not {text!r}") from None


def choice(text: str) -> tuple[str, str]:
    name, equals, label = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected DIM=LABEL, not {text!r}")
    return name.strip(), label.strip()


def flags(text: str) -> list[str]:
    return [] if text == "none" else names(text)


def shift(text: str) -> str | dict[str, dict[str, int]]:
    """A word, or moves such as A=1 or B=-1@1961/1990."""
    if text in SHIFTS:
        return text
    moves: dict[str, dict[str, int]] = {}
    for part in names(text):
        move = re.fullmatch(r"(.+)=\s*([-+]?\d+)(?:@(.+))?", part)
        if move is None:
            expected = "auto, keep, or moves such as A=1,B=-1@1961/1990"
            raise argparse.ArgumentTypeError(f"expected {expected}, not {text!r}")
        moves.setdefault(move[1].strip(), {})[move[3] or "/"] = int(move[2])
    return moves


def by_station(text: str) -> float | dict[str, float]:
    if "=" in text:
        return dict(map(assignment, names(text)))
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or A=X,B=Y, not {text!r}") from None


def quantile(text: str) -> str | float:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or auto, not {text!r}") from None


def resolution(text: str) -> str | float | dict[str, float]:
    return text if text == "auto" else by_station(text)


def when(text: str) -> str | dict[str, str | float]:
    if "=" not in text:
        return text
    parts = names(text)
    return dict(choice(p) if p.startswith("season") else assignment(p) for p in parts)


def bins(text: str) -> int | list[float]:
    """Their number, or their edges as A,B,C or as FIRST:LAST:STEP."""
    try:
        if ":" in text:
            first, last, step = map(float, text.split(":"))
            count = min(round((last - first) / step), 10**5)
            return [first + step * number for number in range(count + 1)]
        return [float(part) for part in names(text)] if "," in text else int(text)
    except (ValueError, ArithmeticError):
        expected = "a number of bins, or edges such as 0,10,50 or 0:400:5"
        raise argparse.ArgumentTypeError(f"expected {expected}, not {text!r}") from None


def damage(text: str) -> dict[float, float]:
    """Two or more points of a curve, as INTENSITY=SHARE."""
    try:
        curve = {float(name): share for name, share in map(assignment, names(text))}
    except (ValueError, argparse.ArgumentTypeError):
        curve = {}
    is_sound = all(math.isfinite(at) and 0 <= share < math.inf for at, share in curve.items())
    if len(curve) < max(len(names(text)), 2) or not is_sound:
        expected = "two or more intensities, each with the share that is lost, such as 80=0,250=0.1"
        raise argparse.ArgumentTypeError(f"expected {expected}, not {text!r}")
    return curve
