"""Loss curves from simulated years, with intervals.

Each draw of the fit has years of its own, so the draws differ both by the fit's error and by the
luck of their years. That luck is worked out, and taken off their variance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxpareto.answers.estimator import COVERAGE

#: The fewest draws that can show the error of a fit.
MIN_DRAWS = 5

#: How often the years are shuffled, to see what luck does.
SHUFFLES = 30

#: A draw's level is read from the years that pass a level so many times as common; and from at
#: least so many years.
COMMONER, MIN_PASSING = 10, 40


class YearlyLosses(NamedTuple):
    """(Y,) one loss for each year, and the number of the draw of the fit that it came from."""

    losses: np.ndarray
    draws: np.ndarray

    @property
    def _years(self) -> np.ndarray:
        """(J,) of each draw."""
        return np.bincount(self.draws)

    def _reach(self, estimates_of: Callable[[np.ndarray], np.ndarray], variance: float) -> float:
        """Half the width of an interval, for an estimate from all years that has this `variance`.

        `estimates_of` gives that of each draw, from the draw of each year. With the years shuffled
        among the draws, those differ by luck alone.
        """
        count = len(self._years)
        if count < MIN_DRAWS:
            return float(special.ndtri((1 + COVERAGE) / 2) * np.sqrt(variance))
        generator = np.random.default_rng(0)
        shuffled = (generator.permutation(self.draws) for _ in range(SHUFFLES))
        luck = np.mean([estimates_of(draws).var(ddof=1) for draws in shuffled])
        # Where luck is most of it, the fit's part may hide in the error of that difference.
        of_fit = max(estimates_of(self.draws).var(ddof=1) - luck, luck * np.sqrt(2 / (count - 1)))
        return float(special.stdtrit(count - 1, (1 + COVERAGE) / 2) * np.sqrt(of_fit + variance))

    def average(self) -> list[float]:
        """The mean loss of a year, and the ends of its interval."""
        average = float(self.losses.mean())
        if not average:
            return [0.0, 0.0, 0.0]
        shares = self.losses / average

        def roots_of(draws: np.ndarray) -> np.ndarray:
            """The means are skewed, and their logs cannot hold a zero. Their cube roots serve."""
            return np.cbrt(np.bincount(draws, shares) / self._years)

        def nearly_logs(draws: np.ndarray) -> np.ndarray:
            return 3 * roots_of(draws) / roots_of(draws).mean()

        reach = self._reach(nearly_logs, shares.var() / len(shares))
        lower, upper = average * roots_of(self.draws).mean() ** 3 * np.exp([-reach, reach])
        return [average, min(lower, average), max(upper, average)]

    def _rarities(self) -> np.ndarray:
        """(Y,) minus the log of the share of the years that are as bad. Ties are in any order."""
        shuffled = np.random.default_rng(0).permutation(len(self.losses))
        ranks = np.lexsort((shuffled, -self.losses)).argsort()
        return np.log(len(ranks) / (ranks + 0.5))

    def _at(self, rarity: float) -> float:
        """The loss that a year passes with the probability exp(-rarity). Past all, it is inf."""
        if rarity > np.log(len(self.losses)):
            return np.inf
        return float(np.quantile(self.losses, -np.expm1(-rarity)))

    def level(self, period: float) -> list[float]:
        """What a year passes with the probability 1 / `period`, and the ends of its interval.

        The rarities of all years are exponential. Those of one draw get a rate and a scale of their
        own, which give the rarity of its level.
        """
        if not self.losses.any():
            return [0.0, 0.0, 0.0]
        rarities = self._rarities()
        years = self._years
        of_any_loss = np.log(len(rarities) / np.count_nonzero(self.losses))
        # Years with no loss say nothing of the fit, so a level of zero errs as the least loss does.
        rarity = max(np.log(period), of_any_loss)
        start = min(rarity - np.log(COMMONER), np.log(years.mean() / MIN_PASSING))
        start = max(start, of_any_loss)

        def log_rarities(draws: np.ndarray) -> np.ndarray:
            passing = np.bincount(draws, rarities > start)
            scales = (np.bincount(draws, np.maximum(rarities - start, 0)) + 1) / (passing + 1)
            rates = (passing + 0.5) / (years + 0.5 * np.exp(start))
            return np.log(np.maximum(start + scales * (np.log(rates) + rarity), 0.05 * rarity))

        reach = self._reach(log_rarities, np.expm1(rarity) / len(rarities) / rarity**2)
        ends = np.log(period) + rarity * np.expm1([0, -reach, reach])
        return [self._at(max(end, 0)) for end in ends]
