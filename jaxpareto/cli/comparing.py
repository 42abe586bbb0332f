"""The kinds of model side by side, by their criteria and by their counts of joint exceedances."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxpareto.common.checks import warn
from jaxpareto.common.problems import problem_in
from jaxpareto.common.types import Key
from jaxpareto.diagnostics.counts import exceedance_counts, share_inside
from jaxpareto.fitting.settings import Settings
from jaxpareto.inference.result import FitResult
from jaxpareto.io.station_data import StationData
from jaxpareto.workflow.auto import Choice
from jaxpareto.workflow.daily import fit_with

MODELS = ("extremal-t", "brown-resnick", "scale-mixture")


@dataclasses.dataclass(frozen=True)
class Comparison:
    """Fits to the same data, each with its `exceedance_counts`."""

    fits: Mapping[str, FitResult]
    counts: Mapping[str, pd.DataFrame]

    @classmethod
    def of(cls, fits: Mapping[str, FitResult], key: Key) -> "Comparison":
        return cls(fits, {name: exceedance_counts(key, fit) for name, fit in fits.items()})

    @classmethod
    def beside(
        cls, fit: FitResult, data: StationData, settings: Settings, key: Key, progress: bool | None
    ) -> "Comparison":
        """`fit`, and the other models with as many of its `settings` as they take."""
        fits = {str(settings.model or MODELS[fit.kind == "gradient-score"]): fit}
        if (
            fit.margins is not None and settings.varying is None
        ):  # the same margins, and no second run of a sampler for them
            settings = dataclasses.replace(
                settings,
                margins=fit.margins,
                covariates=None,
                resolution="auto",
                shrink_shapes=False,
            )
        held = settings.fixed if isinstance(settings.fixed, Mapping) else {}
        fixed = {name: value for name, value in held.items() if name not in ("alpha", "beta")}
        for name in [name for name in MODELS if name not in fits]:
            correlation = None if name == "brown-resnick" else settings.correlation
            own = dataclasses.replace(
                settings,
                model=name,
                fixed=fixed,
                correlation=correlation,
                persistence=False,
                calibrate=False,
            )
            try:
                fits[name] = fit_with(data, None, Choice(own), key, progress)
            except ValueError as error:
                text = f"The {name} model is left out of the comparison. {error}"
                warn(text, option=problem_in(error).option)
        return cls.of(fits, key)

    def criteria(self) -> pd.DataFrame:
        """Best first. A fit to other days than the first has no difference."""
        first = next(iter(self.fits.values()))
        rows = [
            (
                len(fit.names) + (0 if fit.warp is None else round(fit.warp.size)),
                fit.loglik,
                fit.aic,
                100 * share_inside(self.counts[name]),
                fit.converged,
            )
            for name, fit in self.fits.items()
        ]
        columns = [
            "parameters",
            "log-likelihood",
            first.criterion,
            "counts in band (%)",
            "converged",
        ]
        table = pd.DataFrame(rows, list(self.fits), columns)
        values = table[first.criterion].where(
            [f.digest == first.digest for f in self.fits.values()]
        )
        table.insert(3, "difference", values - values.min())
        return table.sort_values("difference")

    def days(self) -> pd.DataFrame:
        """Some of the counts, with what each model expects, starred outside its band."""
        tables = {
            name: one.set_index(["quantile", "at_least"]) for name, one in self.counts.items()
        }
        first = next(iter(tables.values()))
        table = first[["seen"]].copy()
        for name, one in tables.items():
            stars = np.where(one["seen"].between(one["lower"], one["upper"]), " ", "*")
            table[name] = one["expected"].map("{:.1f}".format) + stars
        sizes = first.index.get_level_values("at_least")
        return table[sizes.isin(np.ceil(sizes.max() * np.array([1e-9, 0.25, 0.5, 0.75])))]

    def verdict(self) -> str:
        differences, first = self.criteria()["difference"].dropna(), next(iter(self.fits.values()))
        if len(differences) < 2:
            return f"No other model has a comparable {first.criterion}."
        best, lead = differences.index[0], differences.iloc[1]
        text = f"{first.criterion} prefers the {best} model, by {lead:.0f}."
        return text + (
            " Even so, it expects far more or far fewer widespread days than were seen."
            if self.counts[best].attrs["problems"]
            else ""
        )

    def __str__(self) -> str:
        return (
            f"{self.criteria().to_string(float_format='{:.1f}'.format)}\n\n"
            "The days on which at least so many stations passed a level, as seen and as each model "
            "expects.\nA star means that the count seen is outside the model's 95% band.\n"
            f"{self.days().to_string()}\n\n{self.verdict()}"
        )
