"""How results and data look in a notebook: the top of their report, in a fragment that styles only itself."""

from typing import Any

from otolith.advice import Advice
from otolith.comparison import Comparison, sensitivity
from otolith.data import Dataset
from otolith.outcomes import Record
from otolith.report.advice_sheet import options_block, points_block
from otolith.report.blocks import Block, Gallery, filled
from otolith.report.checks import check_grid
from otolith.report.comparison_page import advice_blocks, comparison_plots, differences, estimate_blocks
from otolith.report.sections import series_block, sheet_blocks
from otolith.report.terminal import extent
from otolith.workers.parallel import Workers


def _fragment(title: str, blocks: list[Block], warnings: Any, gallery: Gallery | None = None, **more: Any) -> str:
    if gallery is not None:
        gallery.draw(Workers(1))
    content = {"subtitle": "", "sentences": (), "record": None} | more
    return filled("notebook.html", title=title, blocks=blocks, warnings=warnings, **content)


def data_html(data: Dataset) -> str:
    return _fragment(data.name, [series_block(data)], data.warnings, subtitle=f"{data.kind}, {extent(data)}")


def advice_html(advice: Advice) -> str:
    blocks = [options_block(advice), points_block(advice, fold=True)]
    return _fragment("Advice", blocks, advice.warnings, sentences=(advice.status, advice.headline))


def assessment_html(record: Record) -> str:
    gallery, lead, variants = Gallery(), record.outcomes[record.lead], sensitivity(record)
    blocks = sheet_blocks(record.lead, lead, gallery)
    if variants is not None:
        blocks += estimate_blocks(variants)
    warnings = dict.fromkeys([*record.data.warnings, *lead.warnings])
    subtitle = f"{extent(record.data)}; from {record.lead}"
    return _fragment(
        record.data.name, blocks, warnings, gallery, subtitle=subtitle, record=record, grid=check_grid(record)
    )


def comparison_html(done: Comparison) -> str:
    gallery, plots = Gallery(), comparison_plots(done)
    plots.pop("changes", None)
    blocks = [*gallery.figures("", plots), *differences(done), *advice_blocks(done)[:1]]
    return _fragment("Runs compared", blocks, done.warnings, gallery, sentences=done.findings)
