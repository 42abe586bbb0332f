"""The sections of a report on what was chosen for a fit, on its calibration, and on its warp."""

from collections.abc import Callable

import numpy as np

from jaxpareto.cli.page import figure_html
from jaxpareto.inference.result import FitResult
from jaxpareto.margins.gpd.thresholds import quantile_reason
from jaxpareto.plots.thresholds import quantile_choice
from jaxpareto.plots.warps import dependence_map, warped_grid
from jaxpareto.workflow.auto import reason


def choice_sections(fit: FitResult) -> list[Callable[[], str]]:
    """Those that the fit has. The docstring of each is its heading."""

    def selection() -> str:
        """Which model answers best on years that it has not seen?"""
        assert fit.selection is not None
        table = fit.selection.to_html(float_format="{:.4g}".format, border=0, index_names=False)
        text = (
            "The score measures how far a model's levels miss on those years, so lower is better. "
            "Levels that were chosen with hindsight would score 1."
        )
        return f"<p>{reason(fit.selection)} {text}</p>{table}"

    def threshold() -> str:
        """How was the threshold chosen?"""
        assert fit.quantile_choice is not None
        text = (
            f"{quantile_reason(fit.quantile_choice)} Above a threshold that is high enough, the "
            "shape stays level, apart from chance. The bars are 95% intervals."
        )
        return figure_html([lambda ax: quantile_choice(fit, ax=ax)], (6, 4), text)

    def calibration() -> str:
        """How far was the model corrected against the record?"""
        assert fit.calibration is not None
        table = fit.calibration.table().reset_index()
        text = (
            f"{fit.calibration.describe(fit.model)} The table says, for sums over so many days, "
            "how many times too often the model passes those levels before and after."
        )
        return f"<p>{text}</p>{table.to_html(float_format='{:.2f}'.format, border=0, index=False)}"

    def warp() -> str:
        """Does dependence differ from place to place?"""
        east = np.asarray(fit.sites.points)[:, 0]
        names = [fit.sites.labels[i] for i in (east.argmin(), east.argmax())]
        panels = [lambda ax: warped_grid(fit, ax=ax)]
        panels += [lambda ax, name=name: dependence_map(fit, name, ax=ax) for name in names]  # type: ignore[misc]
        text = (
            "The first figure shows how the fit bends a square grid. Where its cells are small, "
            "storms are wide. The maps show how often each place is extreme when the station at "
            "the star is."
        )
        return figure_html(panels, (3.8, 3.2), text)

    parts = [
        (selection, fit.selection),
        (threshold, fit.quantile_choice),
        (calibration, fit.calibration),
        (warp, fit.warp),
    ]
    return [section for section, part in parts if part is not None]
