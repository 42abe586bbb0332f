"""A description of the public names, arguments and flags. data/released.json holds a release's."""

import dataclasses
import inspect

import numpy as np

import jaxpareto as jp
from jaxpareto.answers.prediction import Prediction
from jaxpareto.cli.arguments import parser
from jaxpareto.diagnostics.dependence import ChiCurve
from jaxpareto.fitting.bootstrap import Bootstrap


def _arguments(function):
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def _members(name, cls):
    entries = {}
    if dataclasses.is_dataclass(cls):
        entries = {f"{name}.{field.name}": None for field in dataclasses.fields(cls)}
    for member in dir(cls):
        if not member.startswith("_") and not hasattr(Exception, member):
            value = getattr(cls, member)
            entries[f"{name}.{member}"] = _arguments(value) if inspect.isroutine(value) else None
    return entries


def _flags():
    entries = {}
    for command, options in parser()._subparsers._group_actions[0].choices.items():
        for action in options._actions:
            facts = {"choices": list(action.choices or ()), "required": action.required}
            facts |= {"nargs": action.nargs, "default": repr(action.default)}
            for flag in action.option_strings or [action.dest]:
                entries[f"jaxpareto {command} {flag}"] = facts
    return entries


def public():
    """Every public function, class and module, by name."""
    things = {name: getattr(jp, name) for name in jp.__all__}
    things |= {f"plots.{name}": getattr(jp.plots, name) for name in jp.plots.__all__}
    things |= {
        f"datasets.{name}": getattr(jp.datasets, name)
        for name in ("irish_wind", "colorado_rainfall")
    }
    return things


def describe():
    entries = {}
    for name, thing in public().items():
        plain = inspect.ismodule(thing) or (inspect.isclass(thing) and issubclass(thing, Warning))
        entries[name] = None if plain else _arguments(thing)
        if inspect.isclass(thing):
            entries |= _members(name, thing)
    tails = type(jp.fit_gpd(np.random.default_rng(0).exponential(size=400)))
    for returned in (Prediction, Bootstrap, ChiCurve, tails):
        entries |= _members(returned.__name__, returned)
    return entries | _flags()
