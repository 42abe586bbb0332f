"""Saved fits: a ZIP archive of one JSON manifest and NumPy arrays, with no pickle.

The format is described in docs/files.md. The names of the classes in `_TYPES`, and of their
fields, are part of it.
"""

import dataclasses
import functools
import json
import math
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.checks import assemble
from jaxpareto.common.problems import Problem
from jaxpareto.common.types import FilePath
from jaxpareto.coordinates.calendars import calendar_of, from_seconds, to_seconds
from jaxpareto.coordinates.covariates import Covariates
from jaxpareto.coordinates.sites import Sites
from jaxpareto.elliptical.processes import BrownResnick, ExtremalT
from jaxpareto.inference.calibration import Calibration, Check
from jaxpareto.inference.observations import Observations
from jaxpareto.inference.result import Changes, FitResult
from jaxpareto.inference.uncertainty import BoundaryTest, Influence, OtherEnd
from jaxpareto.inference.warp import WarpFit
from jaxpareto.io.migrations import ADDED_FIELDS, migrated, with_facts
from jaxpareto.io.saved_sizes import Refused, check_archive, check_arrays
from jaxpareto.io.writing import replacing
from jaxpareto.likelihoods.joint import JointModel
from jaxpareto.margins.gev.result import GEVFit, GEVLines
from jaxpareto.margins.gpd.latent import LatentDraws
from jaxpareto.margins.gpd.semiparametric import Margins
from jaxpareto.margins.gpd.tails import Tails
from jaxpareto.margins.gpd.varying import VaryingTails
from jaxpareto.margins.lines import Lines
from jaxpareto.mixture.gaussian import GaussianCopula
from jaxpareto.mixture.model import ScaleMixture
from jaxpareto.mixture.persistence import Persistence
from jaxpareto.models import correlations, risks
from jaxpareto.models.interface import Model
from jaxpareto.models.leaves import as_leaf, is_network
from jaxpareto.models.parameters import Parameterised
from jaxpareto.models.structures import Anisotropic, Nugget, Structure
from jaxpareto.models.varying import Varying
from jaxpareto.models.warping import Knots, Warped

FORMAT, VERSION = "jaxpareto-fit", 7

_TYPES: tuple[type, ...] = (
    *(FitResult, Posterior, Observations, Sites, Margins, Tails, LatentDraws, Influence),
    *(ExtremalT, BrownResnick, JointModel, Nugget, Anisotropic, correlations.PowerVariogram),
    *(correlations.Stable, correlations.Exponential, correlations.Matern, correlations.Cauchy),
    *(correlations.FreeCorrelation, risks.MaxRisk, risks.MinRisk, risks.SumRisk, risks.MeanRisk),
    *(risks.SiteRisk, ScaleMixture, BoundaryTest, OtherEnd),
    *(Varying, VaryingTails, Lines, Covariates, Changes, GEVFit, GEVLines),
    *(GaussianCopula, Warped, Knots, WarpFit, Persistence, Calibration, Check),
)


def _fields(cls: Any) -> list[str]:
    return list(getattr(cls, "_fields", None) or (field.name for field in dataclasses.fields(cls)))


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(value, Problem):
        facts = {"code": value.code, "sites": value.sites, "option": value.option}
        return {"problem": value.text, **facts, "around": value.around}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"number": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if type(value) in _TYPES or isinstance(value, Structure | Model):
        fields = {name: _encode(getattr(value, name), arrays) for name in _fields(type(value))}
        return {
            "type" if type(value) in _TYPES else "own_type": type(value).__name__,
            "fields": fields,
        }
    if isinstance(value, pd.Index) and calendar_of(value):
        return {"seconds": _encode(to_seconds(value), arrays), "calendar": calendar_of(value)}
    if isinstance(value, pd.DatetimeIndex):
        return {"dates": _encode(value.tz_localize(None).as_unit("s").to_numpy(), arrays)}
    if isinstance(value, np.ndarray | jax.Array) and value.dtype != object:
        arrays.append(np.asarray(value))
        return {"array": f"arrays/{len(arrays) - 1}.npy"}
    if isinstance(value, pd.DataFrame):
        parts = {"index": value.index.tolist(), "name": value.index.name, "attrs": value.attrs}
        return {"table": _encode(parts | {"columns": value.to_dict("list")}, arrays)}
    if isinstance(value, dict):
        return {"mapping": {name: _encode(item, arrays) for name, item in value.items()}}
    if isinstance(value, tuple | list):
        return [_encode(item, arrays) for item in value]
    if is_network(value):
        raise ValueError(
            "A fit that holds a network cannot be saved. Keep its model with "
            "equinox.tree_serialise_leaves(path, fit.model)."
        )
    raise ValueError(f"A fit that holds a {type(value).__name__} cannot be saved.")


def _decode_problem(node: dict) -> Problem:
    words = [node["problem"], node["code"], node["option"], *node["sites"], *(node["around"] or ())]
    if not all(isinstance(word, str) for word in words):
        raise ValueError("a part of a problem is not text")
    problem = Problem(node["problem"], node["code"], node["sites"], node["option"])
    if node["around"] is not None:
        before, after = node["around"]
        problem.around = before, after
    return problem


def _decode(node: Any, archive: zipfile.ZipFile, own: dict[str, type], version: int) -> Any:
    decode = functools.partial(_decode, archive=archive, own=own, version=version)
    if isinstance(node, list):
        return tuple(decode(item) if isinstance(item, list | dict) else item for item in node)
    if not isinstance(node, dict):
        return node
    if "number" in node:
        return float(node["number"])
    if "problem" in node:
        return _decode_problem(node)
    if "array" in node:
        with archive.open(node["array"]) as file:
            return np.lib.format.read_array(file, allow_pickle=False)
    if "calendar" in node:
        return from_seconds(decode(node["seconds"]), node["calendar"])
    if "dates" in node:
        return pd.DatetimeIndex(decode(node["dates"]), name="date")
    if "table" in node:
        parts = decode(node["table"])
        table = pd.DataFrame(parts["columns"], pd.Index(parts["index"], name=parts["name"]))
        table.attrs = parts["attrs"]
        return table
    if "mapping" in node:
        return {name: decode(item) for name, item in node["mapping"].items()}
    if "own_type" in node and node["own_type"] not in own:
        name = node["own_type"]
        raise Refused(
            f"This fit uses your class {name}. Open it with load_fit(path, types=[{name}])."
        )
    cls: Any = (
        own[node["own_type"]]
        if "own_type" in node
        else {t.__name__: t for t in _TYPES}[node["type"]]
    )
    fields: dict[str, Any] = {}
    for later in range(version + 1, VERSION + 1):
        fields |= ADDED_FIELDS[later].get(node.get("type"), {})
    fields |= {name: decode(node["fields"][name]) for name in _fields(cls) if name not in fields}
    if issubclass(cls, Parameterised):
        dynamic = [one.name for one in dataclasses.fields(cls) if not one.metadata.get("static")]
        fields |= jax.tree.map(as_leaf, {name: fields[name] for name in dynamic})
    return cls(**fields) if issubclass(cls, tuple) else assemble(cls, fields)


def save_fit(fit: FitResult | Posterior, path: FilePath) -> None:
    """Save a fit or a posterior, with its data and margins.

    An existing file is replaced only once the new one is complete. The likelihood object is left
    out, and so are the options of a fit that held a function, as a `CustomRisk` does.

    Parameters
    ----------
    fit
        A fit or a posterior.
    path
        The file.

    Returns
    -------
    None

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> jp.save_fit(fit, "wind.fit")
    """
    if not isinstance(fit, FitResult | Posterior):
        raise ValueError(
            f"save_fit takes a fit or a posterior, then a path, not {type(fit).__name__}."
        )
    counts = fit._verdicts.counts
    checked = {} if counts is None else {"counts": _encode(counts, [])}
    if isinstance(fit, FitResult):
        fit = dataclasses.replace(fit, likelihood=None)
        try:
            _encode(fit.options, [])
        except ValueError:
            fit = dataclasses.replace(fit, options=None)
    arrays: list[np.ndarray] = []
    manifest = {"format": FORMAT, "version": VERSION, "content": _encode(fit, arrays)} | checked
    with replacing(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("manifest.json", json.dumps(manifest, indent=1, allow_nan=False))
        for number, array in enumerate(arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _verify(fit: Any) -> None:
    """Raise if the parts of a loaded fit do not belong together."""
    if not isinstance(fit, FitResult | Posterior):
        raise ValueError("it holds no fit")
    if fit.model is not None:
        fit.model.check()
    fit.summary()
    data = fit.data
    if data is not None and not data.x.shape[1] == len(data.threshold) == len(fit.sites):
        raise ValueError("its data and sites differ in size")


def load_fit(path: FilePath, types: Iterable[type] = ()) -> Any:
    """Open what `save_fit` wrote.

    Parameters
    ----------
    path
        The file.
    types
        Your own classes of correlation, variogram or model, if the fit has any.

    Returns
    -------
    FitResult or Posterior
        As it was saved.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> jp.save_fit(fit, "wind.fit")
    >>> jp.load_fit("wind.fit").estimates == fit.estimates
    True
    """
    path = Path(path)
    if not path.is_file():
        raise ValueError(f"There is no file {path}.")
    try:
        with zipfile.ZipFile(path) as archive:
            check_archive(archive, path.name)
            manifest = json.loads(archive.read("manifest.json"))
            if manifest["format"] != FORMAT or manifest["version"] < 1:
                raise ValueError("it is of another format")
            if manifest["version"] > VERSION:
                raise Refused(
                    f"{path.name} has the newer format version {manifest['version']}, and this "
                    f"jaxpareto reads up to {VERSION}. Upgrade jaxpareto."
                )
            check_arrays(archive, manifest["content"], path.name)
            if archive.testzip() is not None:
                raise ValueError("a checksum is wrong")
            own = {cls.__name__: cls for cls in types}
            fit = _decode(manifest["content"], archive, own, manifest["version"])
            counts = _decode(manifest.get("counts"), archive, own, manifest["version"])
        _verify(fit)
        fit = migrated(fit, manifest["version"])
        if counts is not None:
            fit._verdicts.counts = with_facts(counts, fit.sites)
    except (Refused, PermissionError):
        raise
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, MemoryError),
        *(ValueError, LookupError, TypeError, AttributeError),
    ) as error:
        raise ValueError(
            f"{path.name} is damaged, or is not a saved fit ({error}). Restore it, or fit again."
        ) from None
    return fit
