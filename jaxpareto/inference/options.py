"""How one likelihood is to be maximised."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxpareto.common.checks import check_choice, check_count
from jaxpareto.common.choices import HESSIANS, MAX_STEPS, Default
from jaxpareto.common.types import Key, Labels
from jaxpareto.inference.uncertainty import MarginError
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.models.parameters import Parameterised
from jaxpareto.search.objective import Point
from jaxpareto.search.space import Fixed, Space
from jaxpareto.search.training import Training, check_optimizer

#: The most steps that an optax optimiser gets by default, as its steps are often small.
MAX_UPDATES = 2000

MAX_QMC_RATIO = 0.1


class Search(NamedTuple):
    """The starting model of one fit, and its options as `maximize` describes them."""

    model: Parameterised
    fixed: Fixed = None
    cluster: Labels | None = None
    max_steps: int = MAX_STEPS
    max_qmc_ratio: float = MAX_QMC_RATIO
    #: If given, the standard errors include theirs.
    margins: MarginError | None = None
    #: Differentiate in the data even without those, so that both fits share one compiled program.
    with_data: bool = False
    hessian: str = "auto"
    optimizer: Any = None
    batch_size: int | None = None
    key: Key | None = None
    #: A cheap likelihood of the same scale, whose maximum the search starts from.
    sketch: Likelihood | None = None
    #: Nearly the likelihood's own points, for far less. The far end of a ridge is found with them.
    summary: Callable[[np.ndarray], Point] | None = None

    def check(self) -> None:
        check_count("max_steps", self.max_steps, 0)
        if not self.max_qmc_ratio >= 0:
            raise ValueError(
                f"max_qmc_ratio must not be negative or NaN, and is {self.max_qmc_ratio}."
            )
        check_choice("hessian", self.hessian, HESSIANS)
        check_optimizer(self.optimizer, self.batch_size)

    @property
    def budget(self) -> int:
        """The most steps."""
        raised = self.optimizer is not None and isinstance(self.max_steps, Default)
        return MAX_UPDATES if raised else int(self.max_steps)

    def training(self, space: Space) -> Training:
        """A run of its optax optimiser."""
        key = jax.random.key(0) if self.key is None else self.key
        return Training(self.optimizer, self.batch_size, space, key)
