"""What the slower checks have said of a fit, and what its answers need again and again."""

import dataclasses
import functools

import numpy as np

from jaxpareto.common.problems import Problem


@dataclasses.dataclass
class Verdicts:
    """Each is None until its check has been made."""

    counts: tuple[Problem, ...] | None = None
    #: The model's quantiles below the thresholds, and the record's.
    quantiles_below: tuple[np.ndarray, np.ndarray] | None = None


class Checked:
    """A result that remembers its checks. A saved one keeps them; a changed copy does not."""

    @functools.cached_property
    def _verdicts(self) -> Verdicts:
        return Verdicts()
