"""The sections of a report on how its model was chosen, and on its warp."""

from collections.abc import Callable

import numpy as np

from jaxpareto.cli.page import figure_html
from jaxpareto.inference.result import FitResult
from jaxpareto.plots.warps import dependence_map, warped_grid
from jaxpareto.workflow.auto import reason


def choice_sections(fit: FitResult) -> list[Callable[[], str]]:
    """Those that the fit has. The docstring of each is its heading."""

    def selection() -> str:
        """Which model answers best on years that it has not seen?"""
        assert fit.selection is not None
        table = fit.selection.to_html(float_format="{:.4g}".format, border=0, index_names=False)
        text = "A lower score is better. The record's own levels would get 1 in hindsight."
        return f"<p>{reason(fit.selection)} {text}</p>{table}"

    def warp() -> str:
        """Does dependence differ from place to place?"""
        east = np.asarray(fit.sites.points)[:, 0]
        names = [fit.sites.labels[i] for i in (east.argmin(), east.argmax())]
        panels = [lambda ax: warped_grid(fit, ax=ax)]
        panels += [lambda ax, name=name: dependence_map(fit, name, ax=ax) for name in names]  # type: ignore[misc]
        text = (
            "A square grid as it lies in the warped space, where small cells mean wide storms; and "
            "how often each place is extreme together with one station (the star)."
        )
        return figure_html(panels, 3, (4.2, 4), text)

    return [selection] * (fit.selection is not None) + [warp] * (fit.warp is not None)
