"""Ranking fits by their information criteria."""

from collections.abc import Mapping, Sequence

import pandas as pd

from jaxpareto.inference.result import FitResult, model_name


def compare(fits: Sequence[FitResult] | Mapping[str, FitResult]) -> pd.DataFrame:
    """Rank fits by AIC or CLIC, best first. `fits` is a list, or a mapping from labels.

    Criteria can be compared only between fits of the same data by the same likelihood, with the
    same margins, thresholds and counts. Anything else is refused.

    Parameters
    ----------
    fits
        A list of fits, or a mapping from labels to fits.

    Returns
    -------
    DataFrame
        A row for each fit.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> jp.compare({"power variogram": fit})["difference"].tolist()
    [0.0]
    """
    named = list(fits.items()) if hasattr(fits, "items") else [(None, fit) for fit in fits]
    if not named or not all(isinstance(fit, FitResult) for _, fit in named):
        raise ValueError("compare takes a list or a mapping of fits, none of them a FailedFit.")
    labels = [model_name(fit.model) if label is None else label for label, fit in named]
    first, rows = named[0][1], []
    for label, (_, fit) in zip(labels, named, strict=True):
        if fit.digest != first.digest:
            kinds = f"{first.kind} and {fit.kind} likelihoods"
            reason = kinds if fit.kind != first.kind else "different data, thresholds or options"
            raise ValueError(
                f"The criteria of {labels[0]} and {label} are not comparable: they come from "
                f"{reason}. Refit both in the same way."
            )
        count = len(fit.names) + (0 if fit.changes is None else len(fit.changes.slopes))
        count += 0 if fit.warp is None else round(fit.warp.size)
        rows.append((count, fit.loglik, fit.aic, fit.converged))
    table = pd.DataFrame(
        rows, labels, ["parameters", "log-likelihood", first.criterion, "converged"]
    )
    table.insert(3, "difference", table[first.criterion] - table[first.criterion].min())
    return table.sort_values(first.criterion)
