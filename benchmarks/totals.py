"""Return levels of totals, for docs/levels.md.

python totals.py speed      at 40 sites, once compiled; with --mvpot, beside one call of mvPot
python totals.py coverage   of the intervals, and how often the warning comes, under a right model
"""

import argparse
import warnings

import jax
import numpy as np
import pandas as pd
from measure import mvpot, print_header, print_row, seconds

import jaxpareto as jp

SITES = jp.Sites(np.random.default_rng(0).uniform(0, 300, (40, 2)), [f"s{i}" for i in range(40)])
TRUTHS = {
    "extremal-t": jp.ExtremalT(jp.Stable(600.0, 0.9), 4.0),
    "scale-mixture": jp.ScaleMixture(jp.Stable(200.0, 0.9), 2.0, 0.8),
}
PERIODS = np.array([20, 100])

#: Forty summers.
DATES = pd.date_range("1981-01-01", "2020-12-31")
DATES = DATES[DATES.month.isin([6, 7, 8])]


def rain(key: jax.Array, model: str, sites: jp.Sites, count: int) -> np.ndarray:
    """(count, D) days that follow the model above their 95% levels, many of them dry."""
    truth = TRUTHS[model]
    if truth.describes_all_days:
        y = jp.simulate_days(key, truth, sites, count)
    else:
        mass = jp.exponent(truth, sites, 1.0, key=jax.random.key(0), num_points=2**14)
        y = jp.simulate_pareto(key, truth, sites, count) * mass
    scale = 5 + np.asarray(sites.coords)[:, 0] / 100
    return scale * (np.maximum(np.asarray(y) / 2, 1) ** 0.1 - 1) / 0.1


def speed(options: argparse.Namespace) -> None:
    unit = np.median(mvpot(3)[:, 0]) if options.mvpot else np.nan
    nearest, key = np.argsort(SITES.distances(), axis=1), jax.random.key(0)
    regions = pd.DataFrame(0.0, SITES.names, range(13))
    for number, size in enumerate([5] * 6 + [13] * 6 + [40]):
        regions.iloc[nearest[number, :size], number] = 1 / size
    print_header("Model", "Call", "Seconds", "mvPot calls", "Largest simulation error")
    for model in TRUTHS:
        x = pd.DataFrame(rain(key, model, SITES, len(DATES)), DATES, SITES.names)
        fit = jp.fit(x, SITES, model=model, likelihood="vecchia", neighbours=4)
        for name, period, of in [
            ("10-year mean", 10, "mean"),
            ("10,000-year mean", 10_000, "mean"),
            ("100-year means of 13 regions", 100, regions),
        ]:
            table = jp.return_level(key, fit, period, of=of)
            (spent,) = seconds(
                lambda fit=fit, t=period, of=of: jp.return_level(key, fit, t, of=of), repeats=3
            )
            error = (table["error"] / table["level"]).max()
            print_row(model, name, spent, spent / unit, f"{error:.2%}")


def coverage(options: argparse.Namespace) -> None:
    sites, key = SITES[:8], jax.random.key(options.seed)
    print_header("Model", "Years", "Model covers", "Direct covers", "Their widths", "Warned")
    for model in options.models:
        means = [rain(k, model, sites, 10**6).mean(axis=1) for k in jax.random.split(key, 10)]
        truth = np.quantile(np.concatenate(means), (1 - 1 / PERIODS) ** (1 / 92))
        keys = jax.random.split(jax.random.fold_in(key, 1), options.replicates)
        records = [np.round(rain(own, model, sites, len(DATES)), 1) for own in keys]
        for number, x in enumerate(records):
            x[np.random.default_rng(number).random(x.shape) < 0.005] = np.nan
        frames = [pd.DataFrame(x, DATES, sites.names) for x in records]
        fits = jp.fit_many(frames, sites, model=model)
        tables = [jp.return_level(k, one, PERIODS) for k, one in zip(keys, fits, strict=True)]
        warned = np.mean([any("disagree" in one for one in t.attrs["problems"]) for t in tables])
        values = np.array(tables)
        for own, period, level in zip(values.swapaxes(0, 1), PERIODS, truth, strict=True):
            lower, upper = own[:, [1, 4]], own[:, [2, 5]]
            covers = [f"{share:.1%}" for share in np.mean((lower <= level) & (level <= upper), 0)]
            widths = ", ".join(f"{width:.0%}" for width in np.median((upper - lower) / level, 0))
            print_row(model, period, *covers, widths, f"{warned:.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=("speed", "coverage"))
    parser.add_argument("--mvpot", action="store_true")
    parser.add_argument("--models", nargs="+", choices=TRUTHS, default=list(TRUTHS))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jp.FitWarning)
    {"speed": speed, "coverage": coverage}[arguments.what](arguments)
