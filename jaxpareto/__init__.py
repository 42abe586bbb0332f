"""Fast, differentiable Pareto processes for spatial extremes."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from jaxpareto.analysis.counts import exceedance_counts
from jaxpareto.analysis.events import simulate_events
from jaxpareto.analysis.fitting import fit, fit_many, threshold_stability
from jaxpareto.analysis.prediction import predict, prediction_coverage
from jaxpareto.analysis.probability import exceedance_probability
from jaxpareto.analysis.resampling import bootstrap
from jaxpareto.bayes.dependence import sample_posterior
from jaxpareto.bayes.hierarchical import sample_joint_posterior, sample_latent_margins
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.checks import DataWarning
from jaxpareto.common.reporting import FitWarning
from jaxpareto.coordinates.sites import Sites
from jaxpareto.diagnostics.dependence import chi_curve, empirical_extremal_coefficients
from jaxpareto.diagnostics.validation import marginal_qq
from jaxpareto.elliptical.processes import BrownResnick, ExtremalT
from jaxpareto.inference.batches import maximize_many
from jaxpareto.inference.maximize import maximize
from jaxpareto.inference.profile import profile_interval
from jaxpareto.inference.result import FailedFit, FitResult, compare
from jaxpareto.io import datasets
from jaxpareto.io.reading import StationData, read_data
from jaxpareto.io.saving import load_fit, save_fit
from jaxpareto.io.stations import read_sites
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.likelihoods.censored import block_likelihood, censored_likelihood
from jaxpareto.likelihoods.intensities import (
    exponent,
    extremal_coefficient,
    log_conditional_intensity,
    log_intensity,
    log_partial_exponent,
)
from jaxpareto.likelihoods.joint import JointModel, joint_likelihood
from jaxpareto.likelihoods.pairwise import pairwise_likelihood
from jaxpareto.likelihoods.score import gradient_score
from jaxpareto.likelihoods.uncensored import uncensored_likelihood
from jaxpareto.likelihoods.vecchia import vecchia_likelihood
from jaxpareto.margins.gpd import fit_gpd, gpd_stability
from jaxpareto.margins.ranks import to_pareto
from jaxpareto.margins.semiparametric import Margins
from jaxpareto.margins.tails import Tails
from jaxpareto.mixture.model import ScaleMixture
from jaxpareto.models.correlations import (
    Cauchy,
    Exponential,
    FreeCorrelation,
    Matern,
    PowerVariogram,
    Stable,
)
from jaxpareto.models.interface import Model
from jaxpareto.models.parameters import parameter
from jaxpareto.models.risks import CustomRisk, MaxRisk, MeanRisk, MinRisk, SiteRisk, SumRisk
from jaxpareto.models.structures import Anisotropic, Correlation, Nugget, Variogram
from jaxpareto.numerics.probabilities import mvn_logcdf, mvt_logcdf
from jaxpareto.search.starting import starting_model
from jaxpareto.simulation.conditional import conditional_quantile, simulate_conditional
from jaxpareto.simulation.days import joint_exceedance, simulate_days
from jaxpareto.simulation.max_stable import simulate_max_stable
from jaxpareto.simulation.pareto import simulate_pareto, simulate_poisson_points
from jaxpareto.simulation.transformed import simulate_generalized_pareto, simulate_t_process

if TYPE_CHECKING:
    from jaxpareto import plots

__version__ = "0.1.0"

__all__ = [
    "Anisotropic",
    "BrownResnick",
    "Cauchy",
    "Correlation",
    "CustomRisk",
    "DataWarning",
    "Exponential",
    "ExtremalT",
    "FailedFit",
    "FitResult",
    "FitWarning",
    "FreeCorrelation",
    "JointModel",
    "Likelihood",
    "Margins",
    "Matern",
    "MaxRisk",
    "MeanRisk",
    "MinRisk",
    "Model",
    "Nugget",
    "Posterior",
    "PowerVariogram",
    "ScaleMixture",
    "SiteRisk",
    "Sites",
    "Stable",
    "StationData",
    "SumRisk",
    "Tails",
    "Variogram",
    "block_likelihood",
    "bootstrap",
    "censored_likelihood",
    "chi_curve",
    "compare",
    "conditional_quantile",
    "datasets",
    "empirical_extremal_coefficients",
    "exceedance_counts",
    "exceedance_probability",
    "exponent",
    "extremal_coefficient",
    "fit",
    "fit_gpd",
    "fit_many",
    "gpd_stability",
    "gradient_score",
    "joint_exceedance",
    "joint_likelihood",
    "load_fit",
    "log_conditional_intensity",
    "log_intensity",
    "log_partial_exponent",
    "marginal_qq",
    "maximize",
    "maximize_many",
    "mvn_logcdf",
    "mvt_logcdf",
    "pairwise_likelihood",
    "parameter",
    "plots",
    "predict",
    "prediction_coverage",
    "profile_interval",
    "read_data",
    "read_sites",
    "sample_joint_posterior",
    "sample_latent_margins",
    "sample_posterior",
    "save_fit",
    "simulate_conditional",
    "simulate_days",
    "simulate_events",
    "simulate_generalized_pareto",
    "simulate_max_stable",
    "simulate_pareto",
    "simulate_poisson_points",
    "simulate_t_process",
    "starting_model",
    "threshold_stability",
    "to_pareto",
    "uncensored_likelihood",
    "vecchia_likelihood",
]


def __getattr__(name: str) -> ModuleType:
    if name == "plots":  # on first use, as matplotlib is slow to import
        return importlib.import_module("jaxpareto.plots")
    raise AttributeError(f"module 'jaxpareto' has no attribute {name!r}")
