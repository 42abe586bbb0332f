"""Fast, differentiable Pareto processes for spatial extremes."""

import sys

import lazy_loader

from jaxpareto.aliases import FormerModules

__version__ = "0.1.0"

# The names are in __init__.pyi. Each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
sys.meta_path.append(FormerModules())
