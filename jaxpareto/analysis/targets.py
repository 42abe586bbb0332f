"""The places that an answer is for, and where their margins come from."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np

from jaxpareto.analysis.observing import fitted_margins, observations_of
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.labels import as_pandas
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import PerSite, Table
from jaxpareto.coordinates.sites import Sites
from jaxpareto.inference.result import FitResult
from jaxpareto.margins.gpd import fit_gpd_quietly
from jaxpareto.margins.interpolation import MIN_WEIGHT, inverse_distance_weights
from jaxpareto.margins.lines import DayTails, Lines
from jaxpareto.margins.ranks import dates_of, raw_table
from jaxpareto.margins.rounding import as_recorded, cell_edges
from jaxpareto.margins.semiparametric import Margins
from jaxpareto.margins.varying import VaryingTails
from jaxpareto.margins.varying_fit import fit_like

#: Interpolation fails if its median error at the gauges, or its largest, is above these. They are
#: in units of the local scale: probabilities are then wrong by a factor of 2, or of 20.
MAX_MEDIAN_ERROR, MAX_ERROR = 0.7, 3.0


def interpolation_problems(margins: Margins) -> list[str]:
    """What leaving out each gauge says against carrying these margins to other places."""
    table = margins.leave_one_out()
    errors = table["error"].abs().to_numpy()
    if np.median(errors) <= MAX_MEDIAN_ERROR and errors.max() <= MAX_ERROR:
        return []
    worst = table.iloc[errors.argmax()]
    fit = "other covariates" if margins.latent else 'margins="latent" and covariates'
    return [
        f"Margins do not interpolate between these gauges: with each left out in turn, "
        f"{np.sum(errors > MAX_MEDIAN_ERROR)} of {len(errors)} have their probabilities wrong by "
        f"more than a factor of 2. The threshold at {margins.sites.label(errors.argmax())} is "
        f"{worst['threshold']:.4g}, and the others give {worst['interpolated']:.4g}. Values at new "
        f"places are as doubtful. Give their own data as record= (--record), fit again with "
        f"{fit}, or divide each station by its size, such as its catchment area, before the fit."
    ]


def levels_at(sites: Sites, levels: PerSite) -> np.ndarray:
    """(T,) from one number, one a site, or a dictionary, which may leave sites out."""
    if isinstance(levels := as_pandas(levels), Mapping):
        levels = dict.fromkeys(sites.labels, np.inf) | {str(k): v for k, v in levels.items()}
    given = np.array(sites.per_site("levels", levels), float)
    sites.refuse("levels", given, np.isnan, "is missing. Use inf to leave a site out.")
    return given


def gauges_behind(gauges: Sites, sites: Sites | None, used: np.ndarray) -> np.ndarray:
    """(D,) which gauges have a say in the margins of the `used` ones of the `sites`."""
    if sites is None:
        return used
    return np.any(inverse_distance_weights(sites.distances(gauges))[used] > MIN_WEIGHT, axis=0)


@dataclasses.dataclass(frozen=True)
class Targets:
    """The margins of a fit's gauges, and of the targets of an answer."""

    gauges: Margins
    targets: Margins
    #: The margins that those of the targets come from, and their data: the gauges' or their own.
    source: Margins
    x: np.ndarray
    covariates: Table | None = None
    #: If the source's tails vary. All margins here, and `x`, are then those of the typical day.
    varying: VaryingTails | None = None

    @classmethod
    def of(
        cls,
        fit: FitResult | Posterior,
        sites: Sites | None,
        covariates: Table,
        record: Table,
        levels: PerSite = 0.0,
        given: bool = False,
    ) -> "Targets":
        """Warns of anything that makes the margins doubtful at the targets with finite `levels`.
        If the gauges' values are `given`, all their margins count."""
        used = np.isfinite(levels_at(fit.sites if sites is None else sites, levels))
        data, (gauges, problems) = observations_of(fit), fitted_margins(fit)
        varying = None if fit.data is None else fit.data.tails
        if record is not None:
            if sites is None or covariates is not None:
                raise ValueError(
                    "record holds the data at sites=, and takes the place of covariates."
                )
            x, problems = raw_table(record, sites)[0], problems if given else ()
            if varying is not None:
                again = fit_like(varying, x, sites, dates_of(record))
                warn_of([*problems, *sites.concerning(again.problems, used)])
                return cls(gauges, again.margins, again.margins, again.steady, None, again)
            own = fit_gpd_quietly(x, data.quantile, sites=sites)
            warn_of([*problems, *sites.concerning(own.problems, used)])
            return cls(gauges, own.margins, own.margins, x)
        targets = gauges if sites is None else gauges.at(sites, covariates)
        places = cls(gauges, targets, gauges, data.x, covariates, varying)
        warn_of(fit.sites.concerning(problems, given | gauges_behind(fit.sites, sites, used)))
        if (places.twins < 0)[used].any() and data.method != "pareto":
            warn_of(interpolation_problems(gauges))
        return places

    @property
    def interpolated(self) -> bool:
        return self.targets is not self.source

    @functools.cached_property
    def twins(self) -> np.ndarray:
        """(T,) the column of `x` that was recorded at each target, or -1."""
        if not self.interpolated:
            return np.arange(self.x.shape[1])
        same = self.targets.sites.distances(self.source.sites) == 0
        return np.where(same.any(axis=1), same.argmax(axis=1), -1)

    @functools.cached_property
    def lines(self) -> Lines:
        """The targets' tails, if they vary."""
        assert self.varying is not None
        return self.varying.lines_at(self.targets.sites)

    def on_days(self, values: np.ndarray, design: np.ndarray) -> np.ndarray:
        """`values` (..., T) of the typical day, as they would be on the days `design` (..., k)."""
        threshold = np.asarray(self.targets.threshold)
        typical = DayTails(threshold, *self.targets.excess_parameters)
        return self.lines.carried(values, typical, self.lines.at(design))

    @property
    def _record(self) -> tuple[np.ndarray, np.ndarray]:
        """What the source's gauges wrote down, and in which steps."""
        own = self.varying
        return (self.x, self.source.steps) if own is None else (own.x, own.resolution)

    def true_levels(self, levels: np.ndarray) -> np.ndarray:
        """(T,) what must be exceeded for a target's record to show more than `levels`."""
        gauged, edges = self.twins >= 0, levels.copy()
        columns, (x, steps) = self.twins[gauged], self._record
        edges[gauged] = cell_edges(x[:, columns], steps[columns], levels[gauged])
        return edges

    def as_recorded(self, values: np.ndarray) -> np.ndarray:
        """Round `values` (..., T) in place, at the targets whose gauge rounds."""
        x, steps = self._record
        for target in np.flatnonzero((self.twins >= 0) & (steps[self.twins] > 0)):
            gauge = self.twins[target]
            values[..., target] = as_recorded(values[..., target], x[:, gauge], steps[gauge])
        return values
