from . import plots
from .answers.areal import areal_reduction
from .answers.design_storms import design_storm
from .answers.event_sets import event_set
from .answers.left_out import leave_gauges_out
from .answers.levels import return_level
from .answers.maps import return_level_map
from .answers.past_storms import past_storms
from .answers.prediction import predict, prediction_coverage
from .answers.probability import exceedance_probability, risk_ratio
from .answers.process import process
from .answers.simulation import simulate_events
from .answers.time_check import time_check
from .answers.years import simulate_years
from .bayes.dependence import sample_posterior
from .bayes.distribution import distribution
from .bayes.hierarchical import sample_joint_posterior, sample_latent_margins
from .bayes.posterior import Posterior
from .cells.levels import cell_return_levels
from .common.checks import DataWarning
from .common.reporting import FitWarning
from .coordinates.sites import Sites
from .diagnostics.counts import exceedance_counts
from .diagnostics.dependence import chi_curve, empirical_extremal_coefficients
from .diagnostics.validation import marginal_qq
from .elliptical.processes import BrownResnick, ExtremalT
from .fitting.bootstrap import bootstrap
from .fitting.maxima import fit_gev, fit_maxima
from .inference.batches import maximize_many
from .inference.comparison import compare
from .inference.maximize import maximize
from .inference.profile import profile_interval
from .inference.result import FailedFit, FitResult
from .io import datasets
from .io.maxima import block_maxima
from .io.reading import read_data
from .io.regions import read_regions
from .io.saving import load_fit, save_fit
from .io.station_data import StationData
from .io.stations import read_sites
from .likelihoods.base import Likelihood
from .likelihoods.censored import block_likelihood, censored_likelihood
from .likelihoods.intensities import (
    exponent,
    extremal_coefficient,
    log_conditional_intensity,
    log_intensity,
    log_partial_exponent,
)
from .likelihoods.joint import JointModel, joint_likelihood
from .likelihoods.maxima import maxima_likelihood
from .likelihoods.pairwise import pairwise_likelihood
from .likelihoods.score import gradient_score
from .likelihoods.stacking import stack
from .likelihoods.uncensored import uncensored_likelihood
from .likelihoods.vecchia import vecchia_likelihood
from .margins.gpd.fit import fit_gpd, gpd_stability
from .margins.gpd.semiparametric import Margins
from .margins.gpd.tails import Tails
from .margins.ranks import to_pareto
from .mixture.gaussian import GaussianCopula
from .mixture.model import ScaleMixture
from .models.correlations import (
    Cauchy,
    Exponential,
    FreeCorrelation,
    Matern,
    PowerVariogram,
    Stable,
)
from .models.interface import Model
from .models.parameters import parameter
from .models.risks import CustomRisk, MaxRisk, MeanRisk, MinRisk, SiteRisk, SumRisk
from .models.structures import Anisotropic, Correlation, Nugget, Variogram
from .models.varying import Varying
from .numerics.probabilities import mvn_logcdf, mvt_logcdf
from .search.starting import starting_model
from .search.unconstrained import unconstrain
from .simulation.conditional import conditional_quantile, simulate_conditional
from .simulation.days import joint_exceedance, simulate_days
from .simulation.max_stable import simulate_max_stable
from .simulation.pareto import simulate_pareto, simulate_poisson_points
from .simulation.transformed import simulate_generalized_pareto, simulate_t_process
from .workflow.cross_validation import cross_validate
from .workflow.daily import fit, fit_many, threshold_stability

__version__: str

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
    "GaussianCopula",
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
    "Varying",
    "areal_reduction",
    "block_likelihood",
    "block_maxima",
    "bootstrap",
    "cell_return_levels",
    "censored_likelihood",
    "chi_curve",
    "compare",
    "conditional_quantile",
    "cross_validate",
    "datasets",
    "design_storm",
    "distribution",
    "empirical_extremal_coefficients",
    "event_set",
    "exceedance_counts",
    "exceedance_probability",
    "exponent",
    "extremal_coefficient",
    "fit",
    "fit_gev",
    "fit_gpd",
    "fit_many",
    "fit_maxima",
    "gpd_stability",
    "gradient_score",
    "joint_exceedance",
    "joint_likelihood",
    "leave_gauges_out",
    "load_fit",
    "log_conditional_intensity",
    "log_intensity",
    "log_partial_exponent",
    "marginal_qq",
    "maxima_likelihood",
    "maximize",
    "maximize_many",
    "mvn_logcdf",
    "mvt_logcdf",
    "pairwise_likelihood",
    "parameter",
    "past_storms",
    "plots",
    "predict",
    "prediction_coverage",
    "process",
    "profile_interval",
    "read_data",
    "read_regions",
    "read_sites",
    "return_level",
    "return_level_map",
    "risk_ratio",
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
    "simulate_years",
    "stack",
    "starting_model",
    "threshold_stability",
    "time_check",
    "to_pareto",
    "uncensored_likelihood",
    "unconstrain",
    "vecchia_likelihood",
]
