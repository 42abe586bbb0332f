"""What the slower checks have said of a fit."""

import dataclasses
import functools

from jaxpareto.common.problems import Problem


@dataclasses.dataclass
class Verdicts:
    """Each is None until its check has been made."""

    counts: tuple[Problem, ...] | None = None


class Checked:
    """A result that remembers its checks. A saved one keeps them; a changed copy does not."""

    @functools.cached_property
    def _verdicts(self) -> Verdicts:
        return Verdicts()
