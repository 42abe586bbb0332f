"""Tables 1 and 2 of the paper in every variant, beside its values, for paper.md.

python paper_tables.py          all 66 settings; an interrupted run resumes
python paper_tables.py longer   one setting with ten times the days
"""

import argparse
import itertools
from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from measure import HERE, print_header, print_row
from paper_fits import SEARCHES, THRESHOLDS, run_setting
from paper_settings import ALPHAS, DAYS, ESTIMATORS, SETTINGS, TABLE_1, TABLE_2, Setting, psi
from replicates import configure

PAPER_REPLICATES = 1000
RESAMPLES = 1000
PLAIN = ("true", "full")
QUANTITIES = ("efficiency", "bias", "variance")
RATIOS = ("uncensored / censored", "censored / pairwise")


def published(setting: Setting) -> dict[tuple[str, str], float]:
    """The paper's entries, by quantity and estimator."""
    if setting.table == 1:
        ratios = TABLE_1[setting.smoothness, setting.theta][ALPHAS.index(setting.alpha)]
        return {("efficiency", name): ratio for name, ratio in zip(RATIOS, ratios, strict=True)}
    return {
        (quantity, estimator): float(row.split()[setting.alpha - 1])
        for estimator, rows in TABLE_2[setting.percent].items()
        for quantity, row in zip(("bias", "variance"), rows, strict=True)
    }


def statistics(estimates: np.ndarray, setting: Setting) -> dict[tuple[str, str], np.ndarray]:
    """Ours, from `estimates` (..., replicates, estimators, 3)."""
    variance = 100 * estimates.var(axis=-3, ddof=1).sum(axis=-1)
    bias = 100 * np.linalg.norm(estimates.mean(axis=-3) - np.asarray(psi(setting.truth)), axis=-1)
    entries = {}
    for i, name in enumerate(RATIOS):
        entries["efficiency", name] = 100 * variance[..., i] / variance[..., i + 1]
    for i, estimator in enumerate(ESTIMATORS):
        entries["bias", estimator] = bias[..., i]
        entries["variance", estimator] = variance[..., i]
    return entries


def agrees(quantity: str, ours: float, resampled: np.ndarray, paper: float, count: int) -> bool:
    """Whether the two are within 1.96 errors of both studies, and the paper's rounding."""
    scale = (lambda values: values) if quantity == "bias" else np.log
    error = np.std(scale(resampled)) * np.sqrt(1 + count / PAPER_REPLICATES)
    nearest = np.clip(ours, paper - 0.5, paper + 0.5)
    return bool(abs(scale(ours) - scale(nearest)) <= 1.96 * error)


def entries_of(setting: Setting, fits: dict[str, np.ndarray]) -> Iterator[dict]:
    count = len(fits["psi"])
    resamples = np.random.default_rng(0).integers(count, size=(RESAMPLES, count))
    for (i, thresholds), (j, search) in itertools.product(*map(enumerate, (THRESHOLDS, SEARCHES))):
        estimates = fits["psi"][:, i, :, j]
        ours = statistics(estimates, setting)
        resampled = statistics(estimates[resamples], setting)
        for entry, paper in published(setting).items():
            yield setting._asdict() | {
                "variant": (thresholds, search),
                "quantity": entry[0],
                "estimator": entry[1],
                "paper": paper,
                "ours": float(ours[entry]),
                "agrees": agrees(entry[0], ours[entry], resampled[entry], paper, count),
            }


def print_shares(entries: pd.DataFrame) -> None:
    print_header("Thresholds", "Search", "All", *QUANTITIES, "Median variance over the paper's")
    for variant, rows in entries.groupby("variant", sort=False):
        shares = rows.groupby("quantity")["agrees"].mean()[list(QUANTITIES)]
        variances = rows[rows["quantity"] == "variance"]
        ratio = (variances["ours"] / variances["paper"]).median()
        print_row(*variant, *(f"{share:.0%}" for share in (rows["agrees"].mean(), *shares)), ratio)


def print_tables(plain: pd.DataFrame, best: pd.DataFrame) -> None:
    """Each cell has the paper's value, the plain estimator's and the best variant's."""

    def marked(rows: pd.DataFrame) -> np.ndarray:
        return (rows["ours"].map("{:.0f}".format) + np.where(rows["agrees"], "", "\\*")).to_numpy()

    cells = plain["paper"].map("{:.0f}".format) + ", " + marked(plain) + ", " + marked(best)
    rows = plain.assign(cell=cells)
    for table, labels in ((1, ["smoothness", "theta", "estimator"]), (2, ["percent", "alpha"])):
        columns = ["alpha"] if table == 1 else ["quantity", "estimator"]
        wide = rows[rows["table"] == table].pivot(index=labels, columns=columns, values="cell")
        if table == 2:
            wide = wide[list(itertools.product(("bias", "variance"), ESTIMATORS))]
            names = [f"{quantity}, {estimator}" for quantity, estimator in wide.columns]
        else:
            names = [f"alpha {alpha}" for alpha in wide.columns]
        print_header(*(label.capitalize() for label in (*labels, *names)))
        for label, row in wide.iterrows():
            print_row(*map(str, label), *row)


def draw(variants: dict[str, pd.DataFrame]) -> None:
    figure, axes = plt.subplots(2, 3, figsize=(11, 7), layout="constrained", sharex="col")
    titles = "Table 1: 100 x efficiency", "Table 2: 100 x bias", "Table 2: 100 x variance"
    for row, (name, entries) in zip(axes, variants.items(), strict=True):
        for ax, top, quantity, title in zip(row, axes[0], QUANTITIES, titles, strict=True):
            chosen = entries[entries["quantity"] == quantity]
            for number, (estimator, points) in enumerate(chosen.groupby("estimator", sort=False)):
                colour = f"C{number}"
                fill = np.where(points["agrees"], colour, "none")
                ax.scatter(points["paper"], points["ours"], 18, fill, edgecolors=colour)
                ax.plot([], [], "o", color=colour, markersize=4, label=estimator)
            ax.set(xscale="log", yscale="log", title=title, xlabel="The paper", ylabel=name)
            ax.axline((10, 10), (20, 20), color="0.5", linewidth=0.8, zorder=0)
            ax.legend(frameon=False)
            if ax is not top:
                ax.sharey(top)
                ax.autoscale()
    figure.suptitle("Open circles differ from the paper's value by more than Monte Carlo error")
    figure.savefig(HERE / "paper.png", dpi=80)


def study(replicates: int) -> None:
    fits = {setting: run_setting(setting, replicates) for setting in SETTINGS}
    entries = pd.DataFrame([row for item in fits.items() for row in entries_of(*item)])
    print_shares(entries)
    best = entries.groupby("variant")["agrees"].mean().idxmax()
    plain, closest = (entries[entries["variant"] == variant] for variant in (PLAIN, best))
    print_tables(plain, closest)
    draw(
        {
            "The plain estimator": plain,
            "{} thresholds, {} search".format(*best).capitalize(): closest,
        }
    )

    has_ended = np.array([one["has_ended"] for one in fits.values()])
    log_alpha = np.array([one["psi"][:, 0, :, SEARCHES.index("full"), 2] for one in fits.values()])
    minutes = sum(one["seconds"].sum() for one in fits.values()) / 60
    print_header("Searches", "Unfinished", "Plain fits", "With infinite alpha", "Processor minutes")
    is_infinite = log_alpha > np.log(999)
    print_row(has_ended.size, np.sum(~has_ended), log_alpha.size, is_infinite.sum(), minutes)


def longer(replicates: int) -> None:
    setting, times = Setting(2, 99, 1.0, 1.4, 5), 10
    estimates = run_setting(setting, replicates, times * DAYS)["psi"]
    ours = statistics(estimates[:, 0, :, SEARCHES.index("full")], setting)
    print_header("Estimator", f"Variance, scaled to {DAYS} days", "The paper's")
    for estimator in ESTIMATORS:
        entry = "variance", estimator
        print_row(estimator, times * ours[entry], published(setting)[entry])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", nargs="?", choices=("study", "longer"), default="study")
    parser.add_argument("--replicates", type=int, default=200)
    options = parser.parse_args()
    configure()
    globals()[options.what](options.replicates)
