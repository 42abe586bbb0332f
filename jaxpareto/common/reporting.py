"""How the package speaks to its user: tables and warnings."""

import html
from collections.abc import Sequence

import pandas as pd

from jaxpareto.common.checks import warn
from jaxpareto.common.problems import Problem, problem_in


class FitWarning(UserWarning):
    """A fit or a posterior sample that should not be used as it stands.

    Parameters
    ----------
    *args
        The message.

    Returns
    -------
    FitWarning
        A `UserWarning`, to filter or to catch. Its `problem` reads as the message, and has the
        `code` of its kind, the `sites` that it is about and the `option` that mends it.

    Examples
    --------
    >>> issubclass(jp.FitWarning, UserWarning)
    True
    """

    @property
    def problem(self) -> Problem:
        """The message, with its `code`, `sites` and `option`."""
        return problem_in(self)


def warn_of(problems: Sequence[str]) -> None:
    """Give a `FitWarning` for each problem, at the line that called the public function."""
    for problem in problems:
        warn(problem, FitWarning)


class Tabular:
    """A result that prints as a heading, a table and notes, in a terminal or a notebook."""

    def _layout(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        raise NotImplementedError

    def summary(self) -> str:
        """The result as text."""
        heading, table, notes = self._layout()
        body = table.to_string(float_format=lambda value: f"{value:.5g}", na_rep="-", max_rows=80)
        return "\n".join([*heading, "", body, *([""] if notes else []), *notes])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        heading, table, notes = self._layout()
        above = "<br>".join(map(html.escape, heading))
        below = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
        body = table.to_html(float_format=lambda value: f"{value:.5g}", na_rep="-", border=0)
        return f"<p>{above}</p>{body}{below}"
