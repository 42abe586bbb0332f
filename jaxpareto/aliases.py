"""The import paths and attribute names of earlier releases, which keep working."""

import importlib
import importlib.abc
import importlib.machinery
import operator
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

#: The modules that have the contents of each former one. What `jaxpareto` exports is in all.
MOVED = {
    "analysis": "",
    "analysis.aligning": "fitting.align_inputs",
    "analysis.below": "processes.subthreshold",
    "analysis.changing": "fitting.varying_dependence",
    "analysis.counts": "diagnostics.counts",
    "analysis.events": "answers.simulation",
    "analysis.fitting": "workflow.daily",
    "analysis.observing": "fitting.standardize",
    "analysis.pieces": "runtime.chunks",
    "analysis.preparing": "fitting.setup",
    "analysis.ratio": "answers.probability",
    "analysis.resampling": "fitting.bootstrap",
    "analysis.years": "answers.annual",
    "answers.subthreshold": "processes.subthreshold",
    "answers.totals": "processes.totals processes.regions",
    "io.codes": "io.missing_codes",
    "likelihoods.changing": "likelihoods.varying_dependence",
    "likelihoods.engine": "likelihoods.term_likelihood",
    "margins.excesses": "margins.gpd.excesses margins.formulas",
    "margins.gev": "margins.gev.result",
    "margins.gev_fit": "margins.gev.fit",
    "margins.gev_likelihood": "margins.gev.likelihood",
    "margins.gpd": "margins.gpd.fit",
    "margins.gpd_search": "margins.gpd.search",
    "margins.influence": "margins.gpd.influence margins.regression",
    "margins.varying_fit": "margins.gpd.varying_fit margins.regression",
    "mixture.chances": "mixture.exceedances",
    "models.sweeping": "models.lattice_terms",
}

#: Those that kept their name in another package.
for old, new, names in [
    ("analysis", "answers", "prediction probability"),
    ("analysis", "fitting", "margin_error maxima maxima_error settings"),
    ("margins", "margins.gpd", "latent semiparametric tails varying"),
    ("numerics", "runtime", "primitives threads"),
]:
    MOVED |= {f"{old}.{name}": f"{new}.{name}" for name in names.split()}


def renamed(name: str) -> Any:
    """For a class: an attribute that stands for the one of this new `name`."""
    return property(operator.attrgetter(name), doc=f"The former name of `{name}`.")


def forwarding(former: str) -> Callable[[str], Any]:
    """The `__getattr__` of a module that has the contents of a `former` one."""

    def find(name: str) -> Any:
        if f"{former}.{name}" in MOVED:
            return importlib.import_module(f"jaxpareto.{former}.{name}")
        package = sys.modules["jaxpareto"]
        # Importing a module of a package asks for it here first, and must not import another.
        is_module = importlib.machinery.PathFinder.find_spec(
            name, vars(sys.modules[f"jaxpareto.{former}"]).get("__path__", [])
        )
        for path in () if name.startswith("__") or is_module else MOVED[former].split():
            if hasattr(module := importlib.import_module(f"jaxpareto.{path}"), name):
                return getattr(module, name)
        if name in package.__all__ and not is_module:
            return getattr(package, name)
        raise AttributeError(f"module 'jaxpareto.{former}' has no attribute {name!r}")

    return find


class FormerModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports the modules that have moved. It is asked only when no file has been found."""

    def find_spec(
        self, name: str, *_: object, **__: object
    ) -> importlib.machinery.ModuleSpec | None:
        package, _dot, former = name.partition(".")
        if package != "jaxpareto" or former not in MOVED:
            return None
        return importlib.machinery.ModuleSpec(name, self, is_package=not MOVED[former])

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = forwarding(module.__name__.partition(".")[2])
