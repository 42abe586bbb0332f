"""What each kind of likelihood is, and what it takes."""

from collections.abc import Sequence
from typing import NamedTuple, TypedDict

from jaxpareto.common.checks import check_choice, option_error
from jaxpareto.common.choices import COUNTS
from jaxpareto.common.types import Table
from jaxpareto.models.risks import Risk

#: The defaults of the builders.
DEFAULT_COUNTS, NUM_POINTS, PRECISION = "binomial", 256, "mixed"

#: From so many sites on, a likelihood has so many terms that their simulation errors average out.
MANY_SITES = 3000


class LikelihoodOptions(TypedDict, total=False):
    """The arguments that `fit` passes on to the builder of a likelihood, which describes them."""

    counts: str | None
    num_points: int | None
    precision: str | None
    block_size: int | None
    blocks: Sequence[Sequence] | None
    weights: Table | None
    neighbours: int | None
    max_distance: float | None
    risk: str | Risk | None


def _either(names: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


class Kind(NamedTuple):
    """A kind of likelihood."""

    name: str
    #: Whether it is not a true likelihood, so that standard errors need the sandwich.
    composite: bool
    #: The most sites that it takes, or that one of its blocks does.
    max_sites: int
    #: The `LikelihoodOptions` that its builder takes, and the laws of the counts that it allows.
    options: tuple[str, ...]
    counts: tuple[str, ...] = COUNTS
    #: The default risk of one that does not censor.
    risk: str = ""
    #: The lattice points that `fit` starts with. It adds more if the estimates need them.
    first_points: int = 128
    #: How a summary speaks of its rows, and of the clusters that they were put in.
    counted: str = "{events} events in {rows}"
    clustered: str = ", and for storms that last several days ({count} blocks of time)"
    #: What to use beyond `max_sites`, if that is not another likelihood of days.
    beyond: str = ""

    @property
    def title(self) -> str:
        titles = {"vecchia": "Vecchia", "stephenson-tawn": "Stephenson-Tawn", "maxima": "pairwise"}
        name = titles.get(self.name, self.name)
        return "gradient score" if self is GRADIENT_SCORE else f"{name} likelihood"

    @property
    def builder(self) -> str:
        return self.title.lower().replace(" ", "_")

    def points_at(self, sites: int) -> int:
        """The `first_points` for so many `sites`."""
        return (
            self.first_points // 2 if self is VECCHIA and sites >= MANY_SITES else self.first_points
        )

    def check(self, sites: int, counts: str | None = None) -> None:
        """Refuse too many `sites`, or `counts` that it does not allow."""
        if sites > self.max_sites and self.beyond:
            raise ValueError(
                f"The {self.title} of maxima takes at most {self.max_sites} sites, not {sites}. "
                f"Use {self.beyond}."
            )
        if sites > self.max_sites:
            others = [k.name for k in OF_DAYS if k.max_sites >= sites]
            builders = [*(KINDS[name].builder for name in others), "block_likelihood"]
            subject = "A block of the" if self is BLOCK else "The"
            raise option_error(
                f"{subject} {self.title} takes at most {self.max_sites} sites, not {sites}. "
                f"Use {_either(builders)}. In fit, give likelihood="
                f"{_either([repr(name) for name in (*others, 'block')])}. Keep blocks small.",
                "likelihood",
            )
        if counts is not None:
            check_choice("counts", counts, self.counts)


_LATTICE = ("counts", "num_points", "precision")
CENSORED = Kind("censored", False, 200, _LATTICE)
UNCENSORED = Kind("uncensored", False, CENSORED.max_sites, ("risk", *_LATTICE), risk="max")
JOINT = CENSORED._replace(name="joint")
BLOCK = Kind("block", True, CENSORED.max_sites, ("block_size", "blocks", "weights", *_LATTICE))
VECCHIA = Kind("vecchia", True, 10_000, ("neighbours", *_LATTICE), first_points=64)
PAIRWISE = Kind("pairwise", True, 5000, ("weights", "max_distance", "counts"))
GRADIENT_SCORE = Kind("gradient-score", True, 4000, ("risk",), counts=(), risk="mean")
MAXIMA = Kind(
    "maxima",
    True,
    PAIRWISE.max_sites,
    ("weights", "max_distance"),
    counts=(),
    counted="{count} years of maxima",
    clustered="",
    beyond="fewer",
)
STEPHENSON_TAWN = MAXIMA._replace(
    name="stephenson-tawn",
    composite=False,
    max_sites=CENSORED.max_sites,
    options=_LATTICE[1:],
    beyond="the pairwise one",
)
OF_DAYS = CENSORED, UNCENSORED, JOINT, BLOCK, VECCHIA, PAIRWISE, GRADIENT_SCORE
KINDS = {one.name: one for one in (*OF_DAYS, MAXIMA, STEPHENSON_TAWN)}
