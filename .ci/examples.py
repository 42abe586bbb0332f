"""Run the README's example and the notebooks, at a reduced size.

With --store, run the notebooks at full size and keep their outputs. Names choose some of them.
"""

import os
import sys
import time
from pathlib import Path

import nbformat

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "docs"))

from examples import run, run_blocks  # noqa: E402

if __name__ == "__main__":
    store, names = "--store" in sys.argv, [one for one in sys.argv[1:] if one != "--store"]
    os.environ.setdefault("COLORADO_RDA", str(ROOT.parent / "shared" / "data" / "COprcp.rda"))
    if not store:
        os.environ["JAXPARETO_QUICK"] = "1"
        run_blocks((ROOT / "README.md").read_text())
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        notebook, start = nbformat.read(path, as_version=4), time.perf_counter()
        if names and not path.name.startswith(tuple(names)):
            continue
        if (
            notebook.metadata.get("needs_colorado")
            and not Path(os.environ["COLORADO_RDA"]).is_file()
        ):
            print(f"{path.name} is skipped: COLORADO_RDA names no copy of COprcp.rda")
            continue
        run(notebook)
        if store:
            nbformat.write(notebook, path)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)
