"""The pieces of a page: tables of text, and figures that are drawn later, all together."""

import base64
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from otolith.numerics.parallel import Failure, Workers
from otolith.report.canvas import render
from otolith.report.exhibit_figures import DRAWINGS
from otolith.results import Exhibit
from otolith.results.formatting import figure

FOLDED_ROWS = 16
MOST_ROWS = 500


@dataclass
class Block:
    """A figure if it has a `file`, and otherwise a table. `numeric` marks the columns to align right."""

    title: str
    caption: str = ""
    file: str = ""
    source: str = ""
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    numeric: list[bool] = field(default_factory=list)
    folded: bool = False


def cell_text(value: Any, column: str = "") -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | float | np.number):
        value = float(value)
        if value.is_integer() and (column in ("year", "age") or abs(value) < 1000):
            return f"{value:.0f}"
        return figure(value, 6 if "likelihood" in column or "objective" in column else 3)
    return "–" if value is None or value is pd.NA else str(value)


def table_block(
    title: str, table: pd.DataFrame, caption: str = "", *, fold: bool | None = None, numeric: list[bool] | None = None
) -> Block:
    columns = [str(name) for name in table.columns]
    rows = [list(map(cell_text, row, columns)) for row in table.head(MOST_ROWS).itertuples(index=False, name=None)]
    caption += f" The first {MOST_ROWS} rows are shown; the saved files have all." * (len(table) > MOST_ROWS)
    numeric = numeric or [pd.api.types.is_numeric_dtype(kind) for kind in table.dtypes]
    header = [re.sub(r"\b(aic|sd|se|cv|rmse|df)\b", lambda m: m[0].upper(), name.replace("_", " ")) for name in columns]
    return Block(
        title,
        caption,
        header=header,
        rows=rows,
        numeric=numeric,
        folded=len(rows) > FOLDED_ROWS if fold is None else fold,
    )


class Gallery:
    """Collects a page's figures."""

    def __init__(self) -> None:
        self._planned: list[tuple[Block, Callable[[], bytes]]] = []

    def figure(self, name: str, title: str, caption: str, draw: Callable[..., Any], *arguments: Any) -> Block:
        block = Block(title, caption, file=f"figures/{name}.png")
        self._planned.append((block, partial(render, draw, *arguments)))
        return block

    def exhibits(self, prefix: str, exhibits: Mapping[str, Exhibit]) -> list[Block]:
        return [
            table_block(exhibit.title, exhibit.table, exhibit.caption)
            if exhibit.show == "table"
            else self.figure(f"{prefix}{name}", exhibit.title, exhibit.caption, DRAWINGS[exhibit.show], exhibit.table)
            for name, exhibit in exhibits.items()
            if exhibit.show != "file" and len(exhibit.table)
        ]

    def draw(self, workers: Workers) -> dict[str, str | bytes]:
        """Give each block its image, and return the image files. A figure that fails says so in its place."""
        files: dict[str, str | bytes] = {}
        for (block, _), png in zip(
            self._planned, workers.map([job for _, job in self._planned], "figures"), strict=True
        ):
            if isinstance(png, Failure):
                block.caption = f"This figure could not be drawn: {png.reason}"
            else:
                files[block.file], block.source = png, f"data:image/png;base64,{base64.b64encode(png).decode()}"
        return files
