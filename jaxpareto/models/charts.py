"""Joint coordinates for parameters that lie on a ridge."""

import abc
import dataclasses
from types import ModuleType
from typing import ClassVar, NamedTuple

import numpy as np

from jaxpareto.common.types import Numbers


class Box(NamedTuple):
    """The ends and the precision of each coordinate that is in use."""

    lower: np.ndarray
    upper: np.ndarray
    precision: np.ndarray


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

    def box(self, held: np.ndarray) -> Box:
        """That of the free parameters, given the `held` values of the others."""
        parts = self.lower, self.upper, self.precision
        return Box(*(np.compress(self.free, part) for part in parts))

    def keeps_two_ends(self, held: np.ndarray) -> bool:
        """Whether the ridge may have a maximum at each end though `tested` is among the `held`."""
        return False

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
