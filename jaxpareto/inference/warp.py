"""What a fit keeps of the search for its warp."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpareto.models.interface import Model
from jaxpareto.models.warping import structure_of, unwarped, warp_of, with_structure
from jaxpareto.search.space import Space


class WarpFit(NamedTuple):
    """The penalties that were tried, the one that was chosen, and the warp's uncertainty."""

    #: From infinity, which is the plain model, down.
    penalties: np.ndarray
    #: What each gains over the plain model in held-out pairwise log-likelihood, and its error.
    gains: np.ndarray
    errors: np.ndarray
    chosen: int
    #: The effective number of parameters of the chosen warp.
    size: float
    #: "years" or "blocks of time".
    held_out: str
    #: (G, 2 * knots) draws of the error of the velocities, and (G, p) how the parameters of these
    #: `names` go with each, on the scale of the search. A plain model has none.
    velocities: np.ndarray
    moves: np.ndarray
    names: tuple[str, ...]
    #: The gauges that were given a noise of their own, so that they could not bend the warp.
    noisy: tuple[str, ...] = ()

    def table(self) -> pd.DataFrame:
        """A row for each penalty."""
        columns = {"gain": self.gains, "error": self.errors}
        table = pd.DataFrame(columns, pd.Index(self.penalties, name="penalty"))
        return table.assign(chosen=np.arange(len(table)) == self.chosen)

    def __str__(self) -> str:
        if not self.noisy:
            return self._verdict()
        more = f" and {len(self.noisy) - 8} more" if len(self.noisy) > 8 else ""
        return (
            f"{self._verdict()} The extremes of {', '.join(self.noisy[:8])}{more} go less with "
            "their neighbours' than the place explains, which was taken for noise of the gauge."
        )

    def _verdict(self) -> str:
        if not self.chosen:
            return (
                f"No warp fits held-out {self.held_out} clearly better than the plain model, so "
                "the fit has none."
            )
        return (
            f"Space is warped, with about {self.size:.0f} parameters, so that storms can be wider "
            f"in some parts than in others. That fits held-out {self.held_out} better by "
            f"{self.gains[self.chosen] / self.errors[self.chosen]:.1f} standard errors. The range "
            "is a distance in the warped space. The error of the warp is left out of the table "
            "above, and is included in the intervals of return levels and probabilities."
        )

    def criterion(self, aic: float, loglik: float, count: int) -> float:
        """The `aic` of `count` other parameters, with each of the warp's costing as much."""
        return aic + (aic + 2 * loglik) * self.size / count

    def alternatives(self, model: Model) -> list[Model]:
        """`model` under each draw of its warp."""
        if (warp := warp_of(model)) is None:
            return []
        plain = unwarped(model)
        space = Space.of(plain, [n for n in Space.of(plain).names if n not in self.names], "search")
        models = []
        for change, move in zip(self.velocities, self.moves, strict=True):
            moved = space.model(np.clip(space.start() + move, *space.limits()))
            own = dataclasses.replace(
                warp, base=structure_of(moved), velocities=warp.velocities + change
            )
            models.append(with_structure(moved, own))
        return models
