"""Joint coordinates for parameters that lie on a ridge."""

import abc
import dataclasses
from types import ModuleType
from typing import ClassVar

import numpy as np

from jaxpareto.common.types import Numbers


@dataclasses.dataclass(frozen=True)
class Chart(abc.ABC):
    """A box of coordinates, one for each free parameter among `names`. Its edges are models too,
    so a search that ends on one has converged. `xp` is NumPy or `jax.numpy`."""

    #: Which of the parameters are estimated.
    free: tuple[bool, ...]

    names: ClassVar[tuple[str, ...]]
    lower: ClassVar[tuple[float, ...]]
    upper: ClassVar[tuple[float, ...]]
    #: One over the largest variance that each coordinate can have, given that it is in the box.
    precision: ClassVar[tuple[float, ...]]
    #: The parameter whose coordinate is tested against its lower edge, where both are zero.
    tested: ClassVar[str]

    @abc.abstractmethod
    def values(self, xp: ModuleType, theta: Numbers, held: Numbers) -> Numbers:
        """All the parameters at the coordinates `theta`. `held` supplies the fixed ones."""

    @abc.abstractmethod
    def coordinates(self, xp: ModuleType, values: Numbers) -> Numbers:
        """The inverse of `values`."""

    @abc.abstractmethod
    def sheared(self, xp: ModuleType, theta: Numbers, inverse: bool = False) -> Numbers:
        """The parameters' own unconstrained scales, from a sampler's. It must keep volumes."""

    @abc.abstractmethod
    def notes(self, values: np.ndarray, errors: np.ndarray) -> list[str]:
        """What these estimates mean, with these standard errors, if they need explaining."""
