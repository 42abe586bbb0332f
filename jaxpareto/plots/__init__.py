"""Figures. Each function draws on `ax`, or on a new figure, and returns the axes."""

from jaxpareto.plots.checks import chi, coverage, extremal_coefficients, qq, stability
from jaxpareto.plots.counts import exceedance_counts
from jaxpareto.plots.design import (
    areal_reduction,
    design_storm,
    duration_curves,
    losses,
    past_storms,
)
from jaxpareto.plots.level_maps import gauges_left_out, level_map
from jaxpareto.plots.levels import regional_levels, return_curve
from jaxpareto.plots.maps import field, prediction
from jaxpareto.plots.maxima import madogram, return_levels
from jaxpareto.plots.thresholds import quantile_choice
from jaxpareto.plots.time import time_check
from jaxpareto.plots.varying import season, trend
from jaxpareto.plots.warps import dependence_map, warped_grid

__all__ = [
    "areal_reduction",
    "chi",
    "coverage",
    "dependence_map",
    "design_storm",
    "duration_curves",
    "exceedance_counts",
    "extremal_coefficients",
    "field",
    "gauges_left_out",
    "level_map",
    "losses",
    "madogram",
    "past_storms",
    "prediction",
    "qq",
    "quantile_choice",
    "regional_levels",
    "return_curve",
    "return_levels",
    "season",
    "stability",
    "time_check",
    "trend",
    "warped_grid",
]
