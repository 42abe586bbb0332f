"""Names for the kinds of value that pass through the package. Docstrings give the shapes."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from jax import Array

#: A JAX random key.
Key: TypeAlias = Array
#: An array on the host or on a device.
Numbers: TypeAlias = Array | np.ndarray
#: Either kind, where a result is of the same kind.
Alike = TypeVar("Alike", bound=Numbers)
#: The value of a parameter.
Scalar: TypeAlias = float | Numbers
#: Values whose last axis runs over sites. Labelled ones are matched to the sites by name.
Table: TypeAlias = Numbers | Sequence | pd.DataFrame | pd.Series | Mapping
#: One number for all sites, or one for each.
PerSite: TypeAlias = float | Table
#: "auto", or the step of each site's record.
Resolution: TypeAlias = str | PerSite
#: A label for each day.
Labels: TypeAlias = Numbers | Sequence | pd.Series | pd.Index
FilePath: TypeAlias = str | os.PathLike
#: A file, a data frame, an xarray object or an array.
Source: TypeAlias = FilePath | Table
#: Arrays in any nesting of containers.
PyTree: TypeAlias = Any
