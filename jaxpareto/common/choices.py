"""The choices and defaults of options. It imports nothing, so that --help can answer at once."""


class Unsaid(str):
    """The default of an option, which some kinds of fit have another for."""


class UnsaidNumber(float):
    """The same for a number."""


class Default(int):
    """A number that the user did not ask for."""


AUTO = "auto"
MODELS = ("extremal-t", "schlather", "brown-resnick", "scale-mixture", "gaussian")
CORRELATIONS = ("stable", "exponential", "matern", "cauchy")
LIKELIHOODS = ("censored", "uncensored", "pairwise", "block", "vecchia", "gradient-score")
COUNTS = ("binomial", "poisson", "conditional")
MARGINS = ("ranks", "gpd", "latent", "pareto")
STANDARD_ERRORS = ("full", "known-margins")
TAILS = ("upper", "lower")

#: How the mean over a polygon is taken.
AREAL_MEANS = (AUTO, "field", "thiessen")

#: By exact second derivatives, by central differences of the exact gradient, or by the quicker.
HESSIANS = ("auto", "autodiff", "differences")

#: What to make of a repeated date, and of several rows a day.
REPEATED = ("first", "last", "max", "mean")
DAILY = ("sum", "max", "min", "mean", "keep")

#: What blank days, and long runs of zeros, stand for; and what to do with gauges a day off.
DRY_OR_MISSING = ("dry", "missing")
SHIFTS = ("auto", "keep")

#: The days in a year of each calendar that has no leap years.
FIXED_YEARS = {"360_day": 360, "noleap": 365, "all_leap": 366}

#: The threshold of every site, the most steps of a search, and the draws of a return level.
QUANTILE, MAX_STEPS, LEVEL_DRAWS = UnsaidNumber(0.95), Default(200), 25_000
