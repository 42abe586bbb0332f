"""Loss curves from simulated years, with intervals.

Each draw of the fit has years of its own, so the draws differ both by the fit's error and by the
luck of their years. That luck is worked out, and taken off their variance.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from jaxpareto.answers.estimator import COVERAGE

#: The fewest draws that can show the error of a fit.
MIN_DRAWS = 5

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

    def _reach(self, estimates: np.ndarray, luck: float) -> float:
        """Half the width of an interval, from the draws' `estimates` and the variance of the
        `luck` of each."""
        count = len(estimates)
        if count < MIN_DRAWS:
            return float(special.ndtri((1 + COVERAGE) / 2) * np.sqrt(luck / count))
        between = estimates.var(ddof=1)
        # Where luck is most of it, the fit's part may hide in the error of that difference.
        of_fit = max(between - luck, luck * np.sqrt(2 / (count - 1)))
        critical = special.stdtrit(count - 1, (1 + COVERAGE) / 2)
        return float(critical * np.sqrt(of_fit + luck / count))

    def average(self) -> list[float]:
        """The mean loss of a year, and the ends of its interval."""
        average = float(self.losses.mean())
        if not average:
            return [0.0, 0.0, 0.0]
        means = np.bincount(self.draws, self.losses) / self._years
        within = np.mean((self.losses - means[self.draws]) ** 2) / max(self._years.mean() - 1, 1)
        # The means are skewed, and their logs cannot hold a zero. Their cube roots serve.
        luck = np.log1p(within / np.mean(means**2)) / 9
        roots = np.cbrt(means / average)
        reach = self._reach(roots / roots.mean(), luck)
        lower, upper = average * roots.mean() ** 3 * np.exp(3 * reach * np.array([-1, 1]))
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
        rarities = self._rarities()
        years = self._years
        rarity = np.log(period)
        start = min(rarity - np.log(COMMONER), np.log(years.mean() / MIN_PASSING))
        with_loss = max(int(np.count_nonzero(self.losses)), 1)
        start = max(start, np.log(len(rarities) / with_loss))
        passing = np.bincount(self.draws, rarities > start)
        scales = (np.bincount(self.draws, np.maximum(rarities - start, 0)) + 1) / (passing + 1)
        rates = (passing + 0.5) / (years + 0.5 * np.exp(start))
        own = start + scales * np.log(rates * period)
        expected = years.mean() * np.exp(-start)
        luck = (-np.expm1(-start) + (rarity - start) ** 2) / expected
        reach = self._reach(np.log(np.maximum(own / rarity, 0.05)), luck / rarity**2)
        return [self._at(rarity * np.exp(side * reach)) for side in (0, -1, 1)]
