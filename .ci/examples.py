"""Run the Python examples of the manual, or the notebooks at reduced size."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nbclient
import nbformat

ROOT = Path(__file__).resolve().parents[1]


def run_page(page: Path, folder: str) -> None:
    """The page's `python` blocks, in order and in one process."""
    blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    if blocks:
        command = [sys.executable, "-c", "\n".join(blocks)]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)


def run_notebook(path: Path, folder: str) -> None:
    notebook = nbformat.read(path, as_version=4)
    needs_data = notebook.metadata.get("needs_colorado")
    if needs_data and not Path(os.environ["COLORADO_RDA"]).is_file():
        print(f"{path.name} is skipped: COLORADO_RDA names no copy of COprcp.rda")
        return
    nbclient.execute(notebook, cwd=folder, timeout=1800)


if __name__ == "__main__":
    os.environ["JAXPARETO_QUICK"] = "1"
    os.environ.setdefault("COLORADO_RDA", str(ROOT.parent / "shared" / "data" / "COprcp.rda"))
    run, files = {
        "docs": (run_page, [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]),
        "notebooks": (run_notebook, sorted(ROOT.glob("notebooks/*.ipynb"))),
    }[sys.argv[1]]
    for file in files:
        if sys.argv[2:] and file.stem not in sys.argv[2:]:
            continue
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as scratch:
            run(file, scratch)
        print(f"{file.relative_to(ROOT)}: {time.perf_counter() - start:.0f} s", flush=True)
