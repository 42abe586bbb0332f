"""How a fit is to be made."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

from jax.sharding import Mesh

from jaxpareto.common.types import Labels, Resolution, Table
from jaxpareto.coordinates.covariates import Series
from jaxpareto.inference.maximize import MAX_QMC_RATIO, MAX_STEPS
from jaxpareto.likelihoods.kinds import LikelihoodOptions
from jaxpareto.margins.gpd.semiparametric import Margins
from jaxpareto.margins.ranks import QUANTILE
from jaxpareto.models.interface import Model
from jaxpareto.search.space import Fixed

MARGINS = ("ranks", "gpd", "latent", "pareto")
STANDARD_ERRORS = ("full", "known-margins")


@dataclasses.dataclass(frozen=True)
class Settings:
    """The arguments of `fit`, which describes them, with their defaults."""

    quantile: float = QUANTILE
    model: Model | type[Model] | str | None = None
    correlation: str | None = None
    nugget: bool = False
    anisotropic: bool = False
    likelihood: str = "censored"
    margins: str | Margins = "ranks"
    covariates: Table | str | None = None
    resolution: Resolution = "auto"
    varying: Series | None = None
    common_slopes: bool | str | Sequence[str] = False
    varying_shape: bool = False
    varying_dependence: bool | str | Sequence[str] = False
    range_covariates: str | Sequence[str] | None = None
    standard_errors: str = "full"
    fixed: Fixed = None
    cluster: Labels | str | None = None
    months: Iterable[int] | None = None
    decluster: int | None = None
    mesh: Mesh | None = None
    max_steps: int = MAX_STEPS
    max_qmc_ratio: float = MAX_QMC_RATIO
    options: LikelihoodOptions = dataclasses.field(default_factory=LikelihoodOptions)

    @classmethod
    def of(cls, quantile: float, **given: Any) -> "Settings":
        """From keywords as `fit` takes them. Any that are not fields are for the likelihood."""
        rest: Any = {name: value for name, value in given.items() if value is not None}
        own = {f.name: rest.pop(f.name) for f in dataclasses.fields(cls)[:-1] if f.name in rest}
        return cls(quantile, options=rest, **own)
