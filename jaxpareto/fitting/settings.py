"""How a fit is to be made."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import jax
from jax.sharding import Mesh

from jaxpareto.common.checks import check_switch
from jaxpareto.common.choices import AUTO, MAX_STEPS, QUANTILE, Unsaid
from jaxpareto.common.types import Key, Labels, Resolution, Table
from jaxpareto.coordinates.covariates import Series
from jaxpareto.inference.options import MAX_QMC_RATIO, Search
from jaxpareto.likelihoods.kinds import LikelihoodOptions
from jaxpareto.margins.gpd.semiparametric import Margins
from jaxpareto.margins.gpd.thresholds import is_auto_quantile
from jaxpareto.models.interface import Model
from jaxpareto.search.space import Fixed


@dataclasses.dataclass(frozen=True)
class Settings:
    """The arguments of `fit`, which describes them, with their defaults."""

    quantile: float = QUANTILE
    model: Model | type[Model] | str | None = None
    correlation: str | None = None
    nugget: bool = False
    anisotropic: bool = False
    likelihood: str = Unsaid("censored")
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
    tail: str = "upper"
    hessian: str = "auto"
    optimizer: Any = None
    batch_size: int | None = None
    warp: bool | None = None
    shrink_shapes: bool | None = None
    persistence: bool | None = None
    calibrate: bool | None = None
    #: Whether the quantile is still to be chosen, and whether "auto" may add the season.
    chooses_quantile: bool = False
    tries_season: bool = True
    options: LikelihoodOptions = dataclasses.field(default_factory=LikelihoodOptions)

    @property
    def is_auto(self) -> bool:
        """Whether the model is still to be chosen."""
        return isinstance(self.model, str) and self.model == AUTO

    def search(self, model: Model, fixed: Fixed, key: Key) -> Search:
        """The search from a starting `model`, whose errors take the margins as known."""
        return Search(
            model,
            fixed,
            max_steps=self.max_steps,
            max_qmc_ratio=self.max_qmc_ratio,
            hessian=self.hessian,
            optimizer=self.optimizer,
            batch_size=self.batch_size,
            key=None if self.batch_size is None else jax.random.fold_in(key, 2),
        )

    @classmethod
    def of(cls, quantile: float | str, **given: Any) -> "Settings":
        """From keywords as `fit` takes them. Any that are not fields are for the likelihood."""
        rest: Any = {name: value for name, value in given.items() if value is not None}
        own = {f.name: rest.pop(f.name) for f in dataclasses.fields(cls)[:-3] if f.name in rest}
        for name in ("warp", "shrink_shapes", "persistence", "calibrate"):
            check_switch(name, own.get(name))
        if own.get("varying") is False:
            own |= {"varying": None, "tries_season": False}
        if is_auto_quantile(quantile):
            return cls(options=rest, chooses_quantile=True, **own)
        return cls(quantile, options=rest, **own)  # type: ignore[arg-type]
