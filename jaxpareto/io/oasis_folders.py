"""What an Oasis folder already holds, and a new event set must agree with.

Footprints and vulnerabilities share only the numbers of the intensity bins. If a bin keeps its
number and changes its edges, every loss is wrong, and Oasis cannot tell.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxpareto.common.checks import check_count, option_error, warn

BIN_FILE = "intensity_bin_dict.csv"
PLACE_FILE = "areaperil_dict.csv"

#: The number of bins in a new folder, and the most.
BINS = 50
MAX_BINS = 10_000

#: Oasis's code for an interval that holds its lower end and not its upper one.
CLOSED_BELOW = 1202

START_AGAIN = (
    f"write to a new folder, or delete {BIN_FILE} and the vulnerability files, and make those anew"
)


def _checked_bins(bins: int | Sequence[float]) -> int | np.ndarray:
    """A number of bins, or their edges."""
    if np.ndim(bins) == 0:
        return check_count("bins", bins, 1, MAX_BINS)
    edges = np.asarray(bins, float)
    rises = edges.ndim == 1 and np.isfinite(edges).all() and np.all(np.diff(edges) > 0)
    if not rises or not 1 < len(edges) <= MAX_BINS + 1:
        raise ValueError(f"bins must be a number, or 2 to {MAX_BINS + 1} finite edges that rise.")
    return edges


def _begins_with(edges: np.ndarray, others: np.ndarray) -> bool:
    return len(edges) >= len(others) and np.allclose(edges[: len(others)], others, 1e-12, 0)


def existing_edges(folder: Path) -> np.ndarray | None:
    """Those of the folder's bins, if it has any."""
    path = folder / BIN_FILE
    if not path.exists():
        return None
    refusal = ValueError(
        f"The bins in {path} cannot be kept. They need the columns bin_index, bin_from and bin_to, "
        "must be numbered from 1 with no gap between them, and must hold their lower ends "
        f"(interval_type {CLOSED_BELOW}). Mend that file, or {START_AGAIN}."
    )
    try:
        # As text, since pandas may be a last digit off, which moves a value that lies on an edge.
        table = pd.read_csv(path, dtype=str, skipinitialspace=True).rename(columns=str.lower)
        rows = table[["bin_index", "bin_from", "bin_to"]].to_numpy(object).astype(float)
        number, lower, upper = rows[rows[:, 0].argsort()].T
        edges = np.append(lower, upper[-1])
    except (ValueError, LookupError):
        raise refusal from None
    is_numbered = np.array_equal(number, np.arange(1, len(edges)))
    is_unbroken = np.all(lower < upper) and _begins_with(edges[1:], upper)
    is_closed_below = np.all(table.get("interval_type", str(CLOSED_BELOW)) == str(CLOSED_BELOW))
    if not (is_numbered and is_unbroken and is_closed_below):
        raise refusal
    return edges


def bins_for(folder: Path, bins: int | Sequence[float] | None) -> int | np.ndarray:
    """The edges to write with, or the number of bins to make. Further bins may be added on top of
    those that the folder has, and any other change is refused."""
    wanted = None if bins is None else _checked_bins(bins)
    existing = existing_edges(folder)
    if existing is None:
        vulnerabilities = sorted(folder.glob("vulnerability*"))
        if vulnerabilities and not isinstance(wanted, np.ndarray):
            raise option_error(
                f"{folder} has {vulnerabilities[0].name} and no {BIN_FILE}, so the edges of the "
                "bins that it refers to are not known. Give those edges as bins=.",
                "bins",
            )
        return BINS if wanted is None else wanted
    if isinstance(wanted, np.ndarray):
        if _begins_with(wanted, existing):
            return np.append(existing, wanted[len(existing) :])
    elif wanted in (None, len(existing) - 1):
        return existing
    raise option_error(
        f"{folder} already has {len(existing) - 1} intensity bins from {existing[0]:g} to "
        f"{existing[-1]:g}. A vulnerability file refers to them by number, so other bins would "
        f"give wrong losses. Leave bins= out to keep them. To change them, {START_AGAIN}.",
        "bins",
    )


def warn_of_outdated(folder: Path, edges: np.ndarray, places: bytes) -> None:
    """Name the files that will not agree with these `edges`, and this new `PLACE_FILE`."""
    existing = existing_edges(folder)
    if existing is not None and len(edges) > len(existing):
        warn(
            f"The bins {len(existing)} to {len(edges) - 1} are new in {folder}. Add them to the "
            "vulnerability file, or the worst events will have no loss."
        )
    if (folder / PLACE_FILE).is_file() and (folder / PLACE_FILE).read_bytes() != places:
        warn(
            f"The places differ from those in the earlier {folder / PLACE_FILE}, so an area's "
            "number may now mean another place. Make the keys of your assets again."
        )
    patterns = "footprint.bin*", "footprint.idx*", "events_p.bin", "occurrence_lt.bin"
    converted = sorted(path.name for pattern in patterns for path in folder.glob(pattern))
    if converted:
        warn(
            f"Oasis reads {', '.join(converted)} in {folder}, where the earlier events remain. "
            "Convert the new CSV files with csvtobin."
        )
