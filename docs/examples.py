"""A Sphinx extension that runs each page's `python` blocks, and shows what they give.

The pages stay plain Markdown. A block that is marked `py` is shown and not run.
"""

import base64
import hashlib
import os
import re
import tempfile
import textwrap
from pathlib import Path
from typing import Any

import nbclient
import nbformat

BLOCK = re.compile(r"^```python\n(.*?)^```\n", re.MULTILINE | re.DOTALL)

#: Run before the examples. Warnings then name no file, and tables are short.
SET_UP = """
import warnings, numpy, pandas
warnings.formatwarning = lambda message, kind, *_, **__: f"\\n{kind.__name__}: {message}\\n"
pandas.set_option("display.max_rows", 14, "display.min_rows", 6, "display.max_columns", 8)
pandas.set_option("display.float_format", "{:.5g}".format, "display.width", 100)
numpy.set_printoptions(precision=3, threshold=20)
%matplotlib inline
"""


def _is_shown(output: dict) -> bool:
    if output["output_type"] != "stream":
        return "<Axes" not in output["data"]["text/plain"]
    if output["name"] == "stderr":  # the package's warnings stay, and its progress bars go
        output["text"] = "".join(re.findall(r"^(?:Fit|Data)Warning: .*\n", output["text"], re.M))
    return bool(output["text"])


def run(notebook: nbformat.NotebookNode, set_up: str = "") -> nbformat.NotebookNode:
    """`notebook` with its outputs, from a run in an empty folder."""
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SET_UP + set_up))
    with tempfile.TemporaryDirectory() as folder:
        nbclient.execute(notebook, cwd=folder, timeout=3600, record_timing=False)
    del notebook.cells[0]
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = list(filter(_is_shown, cell.outputs))
    return notebook


def run_blocks(text: str) -> nbformat.NotebookNode:
    """The blocks of a page, in order. The value of every expression is shown."""
    cells = list(map(nbformat.v4.new_code_cell, BLOCK.findall(text)))
    every = '%config InteractiveShell.ast_node_interactivity = "all"'
    return run(nbformat.v4.new_notebook(cells=cells), every)


def _markdown(outputs: list, folder: Path, source: Path) -> str:
    texts, figures = [], []
    for output in outputs:
        if picture := output.get("data", {}).get("image/png"):
            path = folder / f"{hashlib.sha256(picture.encode()).hexdigest()[:16]}.png"
            path.write_bytes(base64.b64decode(picture))
            figures.append(f"![The figure of this example]({os.path.relpath(path, source)})")
        else:
            lines = (output.get("text") or output["data"]["text/plain"]).splitlines()
            texts.append("\n".join(textwrap.fill(s, 88) if len(s) > 100 else s for s in lines))
    shown = "\n\n".join(texts)
    block = f"\n```{{code-block}} text\n:class: output\n\n{shown}\n```\n" if texts else ""
    return f"{block}\n{' '.join(figures)}\n"


def _with_outputs(app: Any, name: str, source: list[str]) -> None:
    if not (blocks := BLOCK.findall(source[0])):
        return
    folder = Path(app.doctreedir) / "examples"
    folder.mkdir(parents=True, exist_ok=True)
    kept = folder / f"{hashlib.sha256(repr(blocks).encode()).hexdigest()[:16]}.ipynb"
    if not kept.exists():
        nbformat.write(run_blocks(source[0]), kept)
    cells = iter(nbformat.read(kept, 4).cells)
    source[0] = BLOCK.sub(
        lambda block: block[0] + _markdown(next(cells).outputs, folder, app.srcdir), source[0]
    )


def setup(app: Any) -> dict:
    app.connect("source-read", _with_outputs)
    return {"parallel_read_safe": True}
