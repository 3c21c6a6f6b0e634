"""A comparison of runs: its tables, what they come to, and what cannot be compared."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from otolith.advice.past_catches import observed_catch
from otolith.comparison import differences, estimates
from otolith.comparison.runs import Run, unlike, with_variants, yardsticks
from otolith.display import figure_of, html_of
from otolith.outcomes import Record
from otolith.printing import printable
from otolith.results.formatting import amount, figure
from otolith.results.trajectory import QUANTITIES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNLIKE_CATCHES = 1.5


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Runs side by side. Every table has a column `run`, and differences are from the first run.

    Attributes:
        table: a row per run, as in comparison.csv.
        findings: a sentence on each run.
        warnings: what is left out, and what cannot be compared.
    """

    runs: Mapping[str, Run]
    table: pd.DataFrame
    data_differences: pd.DataFrame
    setting_differences: pd.DataFrame
    trajectories: pd.DataFrame
    reference_points: pd.DataFrame
    catch_options: pd.DataFrame
    findings: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By the names of their files."""
        others = ("data_differences", "setting_differences", "trajectories", "reference_points", "catch_options")
        return {"comparison": self.table} | {name: getattr(self, name) for name in others}

    def plot(self, name: str = "trajectories") -> "Figure":
        """The "trajectories" of all the runs, or their "changes" from the first, as a new Matplotlib figure."""
        return figure_of("comparison", self, name)

    def __repr__(self) -> str:
        return "\n".join([*self.findings, *(f"warning: {warning}" for warning in self.warnings)])

    def __str__(self) -> str:
        return printable(repr(self))

    def _repr_html_(self) -> str:
        return html_of("comparison", self)


def compared(runs: Mapping[str, Run]) -> Comparison:
    with np.errstate(all="ignore"):
        table = estimates.summary_table(runs)
        data, settings = differences.data_differences(runs), differences.setting_differences(runs)
        series = estimates.trajectories(runs)
    first = next(iter(runs))
    same = [label for label in runs if label != first and label not in {*data.run, *settings.run}]
    return Comparison(
        runs,
        table,
        data,
        settings,
        series,
        estimates.reference_points(runs),
        estimates.catch_options(runs),
        tuple(_finding(row, table, runs) for _, row in table.iterrows()),
        (*(f"{label} has the same data and settings as {first}." for label in same), *_warnings(runs)),
    )


def sensitivity(record: Record) -> Comparison | None:
    """An assessment against its variants, if it has any."""
    return compared(with_variants(record)) if record.variants else None


def _finding(row: pd.Series, table: pd.DataFrame, runs: Mapping[str, Run]) -> str:
    fit = runs[row.run].fit

    def changed(share: float, more: str = "") -> str:
        return "" if row.against == row.run or not np.isfinite(share) else f" ({share:+z.1f}%{more})"

    if not fit.converged:
        return f"{row.run} ({row.model}): the fit failed, and is left out ({fit.status})."
    parts = []
    if np.isfinite(row["size"]):
        size = amount(row["size"], fit.units[row.size_quantity])
        parts.append(f"{QUANTITIES[row.size_quantity].lower()} in {row.year:.0f} is {size}{changed(row.size_change)}")
    if np.isfinite(row.fbar):
        parts.append(f"mean F {figure(row.fbar)}{changed(row.fbar_change)}")
    if np.isfinite(row.catch):
        earlier = table.advice_year[table.run == row.against].iloc[0]
        change = changed(row.catch_change, "" if earlier == row.advice_year else f" on that for {earlier:.0f}")
        kind = "illustrative" if row.provisional else "advised"
        parts.append(f"the {kind} catch for {row.advice_year:.0f} is {amount(row.catch, fit.units['catch'])}{change}")
    against = "" if row.against in (row.run, table.run[0]) else f", against {row.against}"
    return f"{row.run} ({row.model}{against}): {'; '.join(parts) or 'it has no estimate of stock size'}."


def _catch_factor(one: Run, other: Run) -> float:
    first, second = observed_catch(one.record.data), observed_catch(other.record.data)
    if first is None or second is None:
        return np.nan
    with np.errstate(all="ignore"):
        gaps = np.abs(np.log(second.on(first.years) / first.values))
    return float(np.exp(np.median(gaps[np.isfinite(gaps)]))) if np.isfinite(gaps).any() else np.nan


def _warnings(runs: Mapping[str, Run]) -> Iterator[str]:
    against = yardsticks(runs)
    for label in against:
        if (agreement := runs[label].outcome.agreement) is not None and agreement.counts:
            yield f"{label}: {agreement.text}"
    if len(against) < 2:
        yield "Fewer than two of the fits are sound, so there are no estimates to compare."
    elif (first := next(iter(runs))) not in against:
        yield f"The fit of {first} failed, so changes are from {next(iter(against))}."
    for label, name in against.items():
        yield from _mismatches(label, runs[label], name, runs[name])


def _mismatches(label: str, run: Run, name: str, first: Run) -> Iterator[str]:
    if run.model != first.model and run.record is not first.record:
        yield f"{label} is fitted by {run.model} and {name} by {first.model}, so its changes include that of model."
    if run.fit.data.kind != first.fit.data.kind:
        yield f"{label} and {name} model the stock differently, so their stock sizes may cover other fish."
    for quantity, words in QUANTITIES.items():
        in_both = quantity in first.fit.trajectories and quantity in run.fit.trajectories
        if in_both and (reason := unlike(quantity, first.fit, run.fit)):
            yield f"{words} of {label} is not set against that of {name}, since {reason}."
    if estimates.misapplied(run, first):
        yield f"{label} has the agreed Fmsy of {name}, but another F. It cannot suit both, so one catch is wrong."
    if (factor := _catch_factor(first, run)) > UNLIKE_CATCHES:
        yield (
            f"The catches of {label} and {name} differ by a factor of {figure(factor, 2)} in a typical year. "
            "Check that they are of the same stock, and in the same units."
        )
