"""What is wrong with a fit or an answer, as a sentence that also carries its facts."""

from collections.abc import Iterable, Mapping
from typing import Self


class Problem(str):
    """It reads as its text. Code goes by its `code`, `sites` and `option`, never by its words."""

    #: The kind of problem, such as "counts-missed".
    code: str
    #: The labels of the stations that it is about; none if it is about the whole.
    sites: tuple[str, ...]
    #: The name of the option that mends it, if one does.
    option: str
    #: If the text lists its stations, the words before and after that list.
    around: tuple[str, str] | None = None

    def __new__(
        cls, text: str, code: str = "other", sites: Iterable[str] = (), option: str = ""
    ) -> Self:
        problem = super().__new__(cls, text)
        problem.code = code
        problem.sites = tuple(sites)
        problem.option = option
        return problem

    @classmethod
    def listing(
        cls, before: str, sites: Mapping[str, str], after: str, code: str, option: str = ""
    ) -> Self:
        """One that lists `sites`, which maps the label of each to how a message refers to it."""
        problem = cls(before + ", ".join(sites.values()) + after, code, sites, option)
        problem.around = before, after
        return problem

    @property
    def text(self) -> str:
        return str(self)


def as_problem(message: str) -> Problem:
    """`message` with its facts, of which plain text has none."""
    return message if isinstance(message, Problem) else Problem(message)


def problem_in(raised: BaseException) -> Problem:
    """What an error or a warning says, with any facts that it was given."""
    if len(raised.args) == 1 and isinstance(raised.args[0], Problem):
        return raised.args[0]
    return Problem(str(raised))
