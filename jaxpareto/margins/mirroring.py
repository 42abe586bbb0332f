"""The lower tail. Inside, its values are negated, so that all extremes are high ones.

Results go back to the user's own signs here.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxpareto.common.checks import check_choice
from jaxpareto.common.choices import TAILS
from jaxpareto.common.labels import as_pandas
from jaxpareto.common.reporting import Tabular
from jaxpareto.common.types import Table

#: The attributes of margins that are in the data's units, and those that hold other margins.
_SIGNED, _NESTED = ("threshold", "location", "x", "stationary"), ("margins",)

#: Those that have no meaning with the user's signs, as they are formulas for high extremes.
_INNER = ("tails", "lines", "body", "latent", "log_frechet", "lines_at", "errors", "bias")


def sign_of(tail: str) -> int:
    check_choice("tail", tail, TAILS)
    return 1 if tail == "upper" else -1


def signed(values: Table, sign: int) -> Any:
    """`values` times `sign`, with their labels."""
    if sign > 0 or values is None:
        return values
    values = as_pandas(values)
    if isinstance(values, dict):
        return {name: signed(value, sign) for name, value in values.items()}
    if isinstance(values, pd.DataFrame | pd.Series):
        return 0.0 - values
    return 0.0 - np.asanyarray(values, float)


def mirrored_table(table: pd.DataFrame, sign: int, columns: Iterable[str]) -> pd.DataFrame:
    """`table` with those of the `columns` that it has times `sign`. Each lower end stays lower."""
    if sign > 0:
        return table
    result = table.assign(**{name: 0.0 - table[name] for name in columns if name in table})
    for name in [name for name in result if str(name).endswith("lower")]:
        pair = [name, name.replace("lower", "upper")]
        result[pair] = result[pair[::-1]].to_numpy()
    return result


def _is_signed(label: object) -> bool:
    return str(label).split(":")[0] in (
        *_SIGNED,
        "interpolated",
        "error",
        "level",
        "lower",
        "upper",
    )


class LowerTail(Tabular):
    """Fitted margins of low extremes, with the attributes and methods of those of high ones.

    Thresholds, locations and levels have the data's own signs. Scales and shapes are those of the
    distance below the threshold, so a negative shape means that the values have a lowest one.
    """

    def __init__(self, upright: Any) -> None:
        #: The same margins, for the negated values.
        self.upright = upright

    def __getattr__(self, name: str) -> Any:
        if name == "upright" or name.startswith("_"):
            raise AttributeError(name)
        if name in _INNER and getattr(self.upright, name) is not None:
            raise AttributeError(
                f"A lower tail has {name} only for the negated values, in .upright."
            )
        value = getattr(self.upright, name)
        if callable(value):
            return lambda *args, **options: self._call(name, value, *args, **options)
        return LowerTail(value) if name in _NESTED else signed(value, -1 if name in _SIGNED else 1)

    def _call(self, name: str, method: Callable, *args: Any, **options: Any) -> Any:
        if name in ("to_pareto", "to_frechet", "to_stationary"):
            args = signed(args[0] if args else options.pop("x"), -1), *args[1:]
        result = method(*args, **options)
        if name in ("from_pareto", "to_stationary"):
            return signed(result, -1)
        if name == "coefficients":
            first = result.index.get_level_values("part").map(_is_signed)
            return result.assign(estimate=np.where(first, -1, 1) * result["estimate"])
        if name in ("table", "return_levels", "leave_one_out"):
            return mirrored_table(result, -1, filter(_is_signed, result))
        if isinstance(result, tuple):  # the laws at some place and time, with the level first
            return type(result)(signed(result[0], -1), *result[1:])
        return LowerTail(result) if type(result) is type(self.upright) else result

    def _layout(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        if not isinstance(self.upright, Tabular):
            thresholds = pd.DataFrame({"threshold": self.threshold}, self.sites.index)
            return ["Margins, of the lower tail"], thresholds, []
        heading, _, notes = self.upright._layout()
        return [f"{heading[0]}, of the lower tail", *heading[1:]], self.table(), notes


def with_sign(margins: Any, sign: int) -> Any:
    """Margins of values whose extremes are high, as the user is to see them."""
    return margins if sign > 0 or margins is None else LowerTail(margins)


def upright(margins: Any) -> tuple[Any, int]:
    """The inverse of `with_sign`."""
    return (margins.upright, -1) if isinstance(margins, LowerTail) else (margins, 1)


def for_tail(margins: Any, sign: int) -> Any:
    """The `margins` option of a fit, which if it is already fitted must be of the fit's tail."""
    inner, own = upright(margins)
    if own != sign and not isinstance(margins, str):
        raise ValueError(f"margins were fitted to the {TAILS[own < 0]} tail, and this fit is not.")
    if sign < 0 and isinstance(margins, str) and margins == "pareto":
        raise ValueError('On the Pareto scale all extremes are high, so tail must be "upper".')
    return inner
