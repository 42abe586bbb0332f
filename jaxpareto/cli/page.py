"""The parts of a self-contained HTML page."""

import base64
import html
import io
from collections.abc import Callable, Iterable, Mapping, Sequence

import pandas as pd
from matplotlib.figure import Figure

from jaxpareto.common.numerals import rounded
from jaxpareto.common.progress import progress_bar

#: The most stations that get a panel each.
MAX_PANELS = 30

#: The headings of the entries of `exceedance_probability`, but for its periods.
_HEADINGS = {
    "probability": "probability",
    "error": "simulation error",
    "lower": "95% lower",
    "upper": "95% upper",
}

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; display: block; overflow: auto; max-height: 36rem }
th, td { padding: .15rem .7rem; text-align: right } tbody { white-space: nowrap }
@media (max-width: 40em) { table { font-size: .8em } th, td { padding: .15rem .4rem } }
figure { margin: 1rem 0 } h1, li { overflow-wrap: anywhere } details { margin: 1rem 0 }
h1 { font-size: 1.6em; line-height: 1.25 } summary { cursor: pointer }
thead { border-bottom: 1px solid } tbody th { text-align: left } img { max-width: 100% }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc } .warning { border-left: 4px solid #e08214;
padding-left: .8rem }
"""


def _image_html(draw: Callable, size: tuple[float, float]) -> str:
    figure, image = Figure(figsize=size, layout="compressed"), io.BytesIO()
    draw(ax := figure.add_subplot())
    figure.savefig(image, format="png", dpi=120)
    source = base64.b64encode(image.getvalue()).decode()
    name = html.escape(f"{ax.get_title()} {ax.get_ylabel()} against {ax.get_xlabel()}".strip())
    return f'<img alt="{name}" width="{84 * size[0]:.0f}" src="data:image/png;base64,{source}">'


def figure_html(panels: Sequence[Callable], size: tuple[float, float], text: str) -> str:
    """The `text`, and an image of `size` inches for each panel, so that they wrap on a phone."""
    images = "".join(_image_html(draw, size) for draw in panels)
    return f"<p>{html.escape(text)}</p><figure>{images}</figure>"


def table_html(table: pd.DataFrame, index: bool = True) -> str:
    return table.to_html(float_format=rounded, na_rep="-", border=0, index=index)


def probabilities_html(answers: Mapping[int, pd.Series]) -> str:
    """The results of `exceedance_probability` by their `at_least`, with periods in one unit."""
    table = pd.DataFrame(answers).T
    periods = {"period": "return period (years)"}
    if "period" not in table:
        periods = {"return_period_days": "between such days (days)"}
        periods["episode_return_period_days"] = "between episodes (days)"
    headings: dict[str, str] = {}
    for name, heading in periods.items():
        if name in table:
            headings |= {name: heading, f"{name}_lower": "from", f"{name}_upper": "to"}
    headings |= _HEADINGS
    return table_html(
        table[list(headings)].rename(columns=headings).rename_axis(columns="stations, at least")
    )


def warnings_html(problems: Sequence[str]) -> str:
    return "".join(f'<p class="warning">{html.escape(problem)}</p>' for problem in problems)


def page_html(
    subject: str,
    sections: Iterable[Callable[[], str]],
    kind: str = "Spatial extremes of",
    opening: Callable[[], str] = str,
    progress: bool | None = False,
) -> str:
    """The whole page. The docstring of each of the `sections` is its heading. Any `opening` stands
    before them, and is made after them."""
    parts = []
    for make in progress_bar(progress, "Sections of the page", items=list(sections)):
        try:
            body = make()
        except ValueError as error:
            body = warnings_html([f"Not available for these data. {error}"])
        parts.append(f"<h2>{make.__doc__}</h2>\n{body}")
    title = html.escape(f"{kind} {subject}")
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><title>{title}</title>'
        f'<meta name="viewport" content="width=device-width"><style>{_STYLE}</style></head>\n'
        f"<body><h1>{title}</h1>\n{opening()}" + "\n".join(parts) + "\n</body></html>\n"
    )
