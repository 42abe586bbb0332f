"""What a sampler returns."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxpareto.bayes.nuts import MAX_TREE_DEPTH, Chains, convergence
from jaxpareto.common.checks import check_probability
from jaxpareto.common.problems import Problem
from jaxpareto.common.reporting import Tabular
from jaxpareto.coordinates.sites import Sites
from jaxpareto.inference.observations import Observations
from jaxpareto.inference.uncertainty import Influence
from jaxpareto.inference.verdicts import Checked
from jaxpareto.inference.warp import WarpFit
from jaxpareto.margins.gpd.semiparametric import Margins
from jaxpareto.mixture.persistence import Persistence

MAX_R_HAT, MIN_EFFECTIVE = 1.01, 400

#: A sampler warns if more than this share of its trajectories was cut off.
MAX_CUT_OFF = 0.1


def _cut_off(leapfrogs: np.ndarray, depth: int) -> int:
    return int(np.sum(leapfrogs >= 2**depth - 1))


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Posterior(Tabular, Checked):
    """Draws from a posterior, with their diagnostics.

    `draws` is a model whose leaves are (chains, draws), `samples` has them by name, and `model` is
    at their medians. `sites`, `data`, `margins` and `includes_margins` are as in a `FitResult`.
    `r_hat`, `effective_sample_size`, `diverging`, `divergences`, `leapfrogs` and `cut_off` describe
    the chains, and `problems` and `converged` are the verdict on them.

    Parameters
    ----------
    *fields
        Set by `sample_posterior` and the other samplers. It is not built by hand.

    Returns
    -------
    Posterior
        It prints as a summary.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> posterior = jp.sample_posterior(key, fit, num_samples=20, num_warmup=5)  # far too few
    >>> posterior.draws.variogram.range.shape
    (4, 20)
    """

    #: A model whose leaves are (chains, draws); None if only margins were sampled.
    draws: Any
    #: Every sampled quantity by name, each (chains, draws), and its diagnostics.
    samples: dict[str, np.ndarray]
    r_hat: dict[str, float]
    effective_sample_size: dict[str, float]
    #: (chains, draws) each.
    diverging: np.ndarray
    leapfrogs: np.ndarray
    problems: tuple[Problem, ...]
    sites: Sites
    #: The data with their margins, where they are known.
    data: Observations | None = None
    max_tree_depth: int = MAX_TREE_DEPTH
    #: Whether its width holds the error of the margins.
    includes_margins: bool = False
    #: That of the fit it was sampled from, if any.
    influence: Influence | None = None
    #: That of the fit too. The draws hold the warp, and answers add its uncertainty.
    warp: WarpFit | None = None
    #: And its dependence between days, which is not sampled either.
    persistence: Persistence | None = None

    @classmethod
    def of(
        cls,
        draws: Any,
        samples: dict,
        chains: Chains,
        sites: Sites,
        data: Observations | None,
        includes_margins: bool = False,
        influence: Influence | None = None,
    ) -> "Posterior":
        r_hat, size = convergence(np.stack(list(samples.values()), axis=-1))
        names, problems = list(samples), []
        if not np.all(r_hat < MAX_R_HAT):
            worst = np.nan_to_num(r_hat, nan=np.inf).argmax()
            text = (
                f"R-hat of {names[worst]} is {r_hat[worst]:.3f}, not below {MAX_R_HAT}: the "
                "chains disagree. Raise num_samples."
            )
            problems.append(Problem(text, "chains-disagree", option="num_samples"))
        if not np.all(size >= MIN_EFFECTIVE):
            text = (
                f"The effective sample size of {names[size.argmin()]} is {size.min():.0f}, below "
                f"{MIN_EFFECTIVE}. Raise num_samples."
            )
            problems.append(Problem(text, "few-effective-draws", option="num_samples"))
        if chains.diverging.any():
            text = (
                f"{chains.diverging.sum()} transitions diverged, so part of the posterior may be "
                "missed. Raise target_acceptance, or tighten the priors."
            )
            problems.append(Problem(text, "divergences", option="target_acceptance"))
        if (
            cut := _cut_off(chains.leapfrogs, chains.max_tree_depth)
        ) > MAX_CUT_OFF * chains.leapfrogs.size:
            text = (
                f"{cut} of {chains.leapfrogs.size} trajectories were cut off at tree depth "
                f"{chains.max_tree_depth}, so the chains move slowly. Raise max_tree_depth."
            )
            problems.append(Problem(text, "tree-depth", option="max_tree_depth"))
        return cls(
            draws,
            samples,
            dict(zip(names, r_hat.tolist(), strict=True)),
            dict(zip(names, size.tolist(), strict=True)),
            chains.diverging,
            chains.leapfrogs,
            tuple(problems),
            sites,
            data,
            chains.max_tree_depth,
            includes_margins,
            influence,
        )

    @property
    def cut_off(self) -> int:
        """The transitions that reached `max_tree_depth`."""
        return _cut_off(self.leapfrogs, self.max_tree_depth)

    @property
    def samples_margins(self) -> bool:
        """Whether latent margins are among what was sampled."""
        return "location_sd" in self.samples

    @property
    def all_problems(self) -> tuple[Problem, ...]:
        """Its own, and those of the margins that it was given."""
        return self.problems + (() if self.data is None else self.data.problems)

    @property
    def divergences(self) -> int:
        return int(self.diverging.sum())

    @property
    def converged(self) -> bool:
        return not self.problems

    @property
    def margins(self) -> Margins | None:
        return None if self.data is None else self.data.for_user(self.data.margins)

    @property
    def model(self) -> Any:
        """The model at the posterior median of each parameter."""
        return jax.tree.map(lambda leaf: np.median(leaf, axis=(0, 1)), self.draws)

    def draw(self, index: int) -> Any:
        """The model in one draw, counting through the chains in turn."""
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[index], self.draws)

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """Posterior means, standard deviations, equal-tailed intervals and diagnostics."""
        check_probability("level", level)
        flat = pd.DataFrame({name: values.ravel() for name, values in self.samples.items()})
        return pd.DataFrame(
            {
                "mean": flat.mean(),
                "sd": flat.std(),
                f"{level:.0%} lower": flat.quantile((1 - level) / 2),
                f"{level:.0%} upper": flat.quantile((1 + level) / 2),
                "R-hat": self.r_hat,
                "ESS": pd.Series(self.effective_sample_size).round(),
            }
        )

    def _layout(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        chains, draws = self.diverging.shape
        heading = (
            f"Posterior: {chains} chains of {draws} draws, {self.divergences} divergent, "
            f"{self.cut_off} cut off at tree depth {self.max_tree_depth}"
        )
        notes = [f"Warning: {problem}" for problem in self.all_problems]
        if not self.includes_margins and (self.data is None or self.data.method != "pareto"):
            notes.insert(
                0,
                "The margins are taken as known. If they were estimated, these intervals are "
                "too narrow.",
            )
        caution = getattr(self.draws, "_caution", "")
        return [heading], self.table(), [caution, *notes] if caution else notes

    def to_arviz(self) -> Any:
        """The draws in ArviZ's own type. Needs the arviz package."""
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ: pip install arviz") from None
        statistics = {"diverging": self.diverging, "n_steps": self.leapfrogs}
        groups: dict[str, Any] = {"posterior": self.samples, "sample_stats": statistics}
        return arviz.from_dict(**groups) if arviz.__version__[0] == "0" else arviz.from_dict(groups)
