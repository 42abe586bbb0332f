"""How a fit was corrected against the totals on record."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxpareto.common.checks import assemble, is_concrete
from jaxpareto.likelihoods.varying_dependence import Changing
from jaxpareto.mixture.persistence import FIRST_PARTIAL, Persistence
from jaxpareto.models.interface import Model
from jaxpareto.search.space import Space, flatten, leaf_names


def changed(
    model: Model, parameters: Sequence[str], slopes: np.ndarray, covariates: np.ndarray
) -> Model:
    """`model` with some `parameters` moved by their `slopes` times the `covariates` (q,)."""
    if not parameters:
        return model
    leaves = tuple(map(leaf_names(model).index, parameters))
    # Its constructor's checks take longer than all else, and answers come here for every season.
    own = assemble(Changing, {"typical": model, "change": slopes, "leaves": leaves}).on(covariates)
    if not is_concrete(own):
        return own
    return jax.tree.map(lambda leaf: np.asarray(leaf) if np.ndim(leaf) else float(leaf), own)


#: The log probabilities of a window at which the error of the model is tabulated.
MISFIT_NODES = np.array([-18.0, -14.0, -11.0, -9.0, -7.0, -5.0, -3.0])

#: The part of the shape of the rarities that is the mean over all durations.
SHARED = 0.5


class Check(NamedTuple):
    """What the regional means over one number of `days` say of the model."""

    days: int
    regions: int
    #: How many times too often their high levels were passed, before and after the correction.
    before: float
    after: float
    #: The shape of the record's rarities, for a total of very many places. It is below zero if the
    #: record's levels grow more slowly than the corrected model's.
    shape: float
    #: The mean shape of those regions' tails, in the data's units; NaN if none has a tail.
    shape_in_units: float
    #: At the `MISFIT_NODES`, how far the regions' log probabilities still are from the model's.
    misfit: np.ndarray


class Calibration(NamedTuple):
    """The correction of a fit, and the error that is left."""

    #: The parameters that are moved, and by how much on their log or logit scale.
    parameters: tuple[str, ...]
    changes: np.ndarray
    #: What is added to the arctanh of each correlation from one day to the next.
    lasting: float = 0.0
    #: (q,) if the width of storms follows the season, the slopes of the log range in the design.
    range_slopes: np.ndarray | None = None
    checks: tuple[Check, ...] = ()

    def _at(self, days: int, values: Sequence[float]) -> float:
        return float(np.interp(np.log(days), np.log([one.days for one in self.checks]), values))

    def shapes(self, days: int) -> tuple[float, float]:
        """The two of a `Check`, for so many `days`.

        That of the rarities is noisy, and differs little between durations, so they share a part.
        """
        each = [one.shape for one in self.checks]
        shared = (1 - SHARED) * self._at(days, each) + SHARED * float(np.mean(each))
        return shared, self._at(days, [one.shape_in_units for one in self.checks])

    def misfit(self, days: int, probability: float) -> float:
        """The standard error that a wrong model gives the log of a `probability`."""
        node = np.log(max(probability, 1e-300))
        return self._at(days, [np.interp(node, MISFIT_NODES, one.misfit) for one in self.checks])

    def table(self) -> pd.DataFrame:
        """By duration, how many times too often the model passes the regions' high levels."""
        table = pd.DataFrame(self.checks, columns=Check._fields).set_index("days")
        return table[["regions", "before", "after"]]

    def describe(self, model: Model) -> str:
        """For the `model` before the correction."""
        names = Space.of(model).names
        old = dict(zip(names, flatten(model), strict=True))
        new = dict(zip(names, flatten(self.applied(model)), strict=True))
        moves = [f"the {name} from {old[name]:.3g} to {new[name]:.3g}" for name in self.parameters]
        moves = moves if self.changes.any() else []
        if abs(self.lasting) >= 0.005:
            moves.append(f"the correlations between days by up to {self.lasting:+.2f}")
        table = self.table()
        before, after = np.exp(np.log(table[["before", "after"]]).mean())
        *shorter, longest = table.index
        spans = f"{', '.join(map(str, shorter))} and {longest} days" if shorter else "one day"
        text = (
            f"Calibrated against the means of {table['regions'].max()} regions over {spans}. The "
            f"estimates above pass the record's high levels {before:.2f} times as often as they "
            "should."
        )
        if moves:
            text += f" Answers move {', '.join(moves)}, which makes that {after:.2f}."
        else:
            text += " Answers keep those estimates."
        if self.range_slopes is not None:
            text += " The range follows the season."
        return f"{text} The intervals of answers allow for the error that is left."

    def applied(self, model: Model) -> Model:
        """A `model` with the correction."""
        return changed(model, self.parameters, self.changes, np.ones(1))

    def applied_in_time(self, persistence: Persistence) -> Persistence:
        """The same for the dependence between days."""

        def moved(partial: np.ndarray) -> np.ndarray:
            first = np.tanh(np.arctanh(partial[..., :1]) + self.lasting)
            return np.concatenate([np.clip(first, *FIRST_PARTIAL), partial[..., 1:]], axis=-1)

        return persistence._replace(
            partial=moved(persistence.partial), halves=moved(persistence.halves)
        )
