"""The pieces of a page: tables of text, and figures that are drawn later, all together."""

import base64
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from otolith.report.canvas import render
from otolith.report.checks import state_of
from otolith.report.labels import Units, with_units
from otolith.report.plots import Plot, exhibit_plots
from otolith.results import Exhibit
from otolith.results.formatting import figure
from otolith.version import __version__
from otolith.workers.parallel import Failure, Workers

FOLDED_ROWS = 16
MOST_ROWS = 500
Jobs = Mapping[str, Callable[[], bytes]]
"""By file name, what makes its content."""


@dataclass
class Block:
    """A figure if it has a `file`, a table if it has a `header`, and otherwise names with their values.

    Attributes:
        numeric: marks the columns to align right.
        stressed: the row that matters most, if one does.
    """

    title: str
    caption: str = ""
    file: str = ""
    source: str = ""
    alt: str = ""
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    numeric: list[bool] = field(default_factory=list)
    folded: bool = False
    stressed: int | None = None


def cell_text(value: Any, column: str = "") -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | float | np.number):
        value = float(value)
        if value.is_integer() and (column in ("year", "age") or abs(value) < 1000):
            return f"{value:.0f}"
        if column.endswith("_time"):
            return f"{value:.6g}"
        return figure(value, 6 if "likelihood" in column or "objective" in column else 3)
    return "–" if value is None or value is pd.NA else str(value)


def _heading(column: str) -> str:
    words = re.sub(r"\b(aic|sd|se|cv|rmse|df)\b", lambda match: match[0].upper(), column.replace("_", " "))
    return words[:1].upper() + words[1:]


def table_block(
    title: str,
    table: pd.DataFrame,
    caption: str = "",
    *,
    fold: bool | None = None,
    numeric: list[bool] | None = None,
    verbatim: bool = False,
) -> Block:
    """The names of columns are put into words, unless `verbatim`."""
    columns = [str(name) for name in table.columns]
    rows = [list(map(cell_text, row, columns)) for row in table.head(MOST_ROWS).itertuples(index=False, name=None)]
    if len(table) > MOST_ROWS:
        caption += f" The first {MOST_ROWS} rows are shown; the saved files have all."
    return Block(
        title,
        caption,
        header=columns if verbatim else [_heading(name) for name in columns],
        rows=rows,
        numeric=numeric or [pd.api.types.is_numeric_dtype(kind) for kind in table.dtypes],
        folded=len(rows) > FOLDED_ROWS if fold is None else fold,
    )


class Gallery:
    """Collects a page's figures."""

    def __init__(self) -> None:
        self._planned: list[tuple[Block, Callable[[], bytes]]] = []

    def figures(self, prefix: str, plots: Mapping[str, Plot]) -> list[Block]:
        blocks = []
        for name, plot in plots.items():
            alt = f"{plot.title}. {plot.shows}"
            blocks.append(Block(plot.title, plot.caption, file=f"figures/{prefix}{name}.png", alt=alt))
            self._planned.append((blocks[-1], partial(render, plot.draw)))
        return blocks

    def exhibits(self, prefix: str, exhibits: Mapping[str, Exhibit], units: Units) -> list[Block]:
        blocks = []
        for name, exhibit in exhibits.items():
            if exhibit.show == "table" and len(exhibit.table):
                blocks.append(table_block(exhibit.title, with_units(exhibit, units), exhibit.caption))
            blocks += self.figures(prefix, exhibit_plots({name: exhibit}, units))
        return blocks

    def draw(self, workers: Workers, beside: Jobs | None = None) -> dict[str, str | bytes]:
        """Give each block its image, and return the image files. A figure that fails says so in its place.

        `beside` makes other files at the same time.
        """
        others = dict(beside or {})
        made = workers.map([*others.values(), *(job for _, job in self._planned)], "figures")
        files: dict[str, str | bytes] = {}
        for (name, job), content in zip(others.items(), made, strict=False):
            files[name] = job() if isinstance(content, Failure) else content  # again, to raise its own error
        for (block, _), png in zip(self._planned, made[len(others) :], strict=True):
            if isinstance(png, Failure):
                block.caption = f"This figure could not be drawn: {png.reason}"
            else:
                files[block.file], block.source = png, f"data:image/png;base64,{base64.b64encode(png).decode()}"
        return files


def filled(template: str, **content: Any) -> str:
    environment = Environment(
        loader=PackageLoader("otolith.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["state_of"] = state_of
    return environment.get_template(template).render(version=__version__, **content)


def page_files(
    template: str, gallery: Gallery, workers: Workers, beside: Jobs | None = None, **content: Any
) -> dict[str, str | bytes]:
    """One self-contained HTML file, and its figures as files too."""
    files = gallery.draw(workers, beside)
    return {"report.html": filled(template, **content), **files}
