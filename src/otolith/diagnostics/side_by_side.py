"""Setting several models' fits side by side."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from string import ascii_uppercase

import numpy as np
import pandas as pd

from otolith.data import Dataset, Stock
from otolith.diagnostics.refitting import overlay
from otolith.numerics.arrays import Array
from otolith.results import Exhibit, Fit

_LETTERS = [*ascii_uppercase, *(2 * letter for letter in ascii_uppercase), "–"]


def _other_observations(data: Dataset, also: str) -> Iterator[Array]:
    """The tables of biology and the tags that a likelihood includes."""
    if not isinstance(data, Stock):
        return
    for tables in (data.tables, *(fleet.tables for fleet in data.fleets)):
        for kind, table in sorted(tables.items()):
            if kind in also:
                yield table.values
    if data.tags is not None and "tags" in also:
        yield data.tags.values


def fingerprint(fit: Fit) -> str:
    """A text that is equal for fits whose likelihoods are densities of the same numbers on the same scale."""
    also = fit.statistics.get("also_in_likelihood", "")
    priors = getattr(fit.model, "priors", {})
    held = fit.model.fixed if priors else {}  # the prior of a parameter that is held drops out
    digest = hashlib.sha256(fit.data.kind.encode())
    digest.update(repr([also, fit.statistics.get("observations"), sorted(priors.items()), sorted(held)]).encode())
    for values in _other_observations(fit.data, also):
        digest.update(np.nan_to_num(values, nan=-1.0).tobytes())
    for name, series in sorted(fit.observations.items()):
        table = series.observed
        rows, columns = np.nonzero(np.isfinite(table.values))
        cells = np.column_stack([rows + table.first_year, columns + table.first_age, table.values[rows, columns]])
        digest.update(f"{name}{series.log}".encode() + cells.tobytes())
    return digest.hexdigest()


def _comparable_groups(fits: Mapping[str, Fit], also: Callable[[Fit], str]) -> list[list[str]]:
    """The labels of the converged fits, grouped so that AIC can be compared within each group."""
    groups: dict[str, list[str]] = {}
    for label, fit in fits.items():
        if fit.converged:
            key = f"{label} alone" if fit.model.is_penalised() else fingerprint(fit) + also(fit)
            groups.setdefault(key, []).append(label)
    return list(groups.values())


def compare(fits: Mapping[str, Fit], also: Callable[[Fit], str] = lambda _: "") -> pd.DataFrame:
    """A row per fit. Those with the same observations, and the same `also`, share a `data` letter and a `delta_aic`."""
    letters: dict[str, str] = {}
    delta_aic: dict[str, float] = {}
    for number, group in enumerate(_comparable_groups(fits, also)):
        letters |= dict.fromkeys(group, _LETTERS[min(number, len(_LETTERS) - 1)])
        known = {label: fits[label].aic for label in group if np.isfinite(fits[label].aic)}
        if len(known) > 1:
            delta_aic |= {label: aic - min(known.values()) for label, aic in known.items()}
    rows = []
    for label, fit in fits.items():
        row = {
            "model": label,
            "status": fit.status,
            "data": letters.get(label, ""),
            "observations": fit.statistics.get("observations", np.nan),
            "parameters": fit.statistics.get("parameters", np.nan),
            "log_likelihood": fit.log_likelihood,
            "delta_aic": delta_aic.get(label, np.nan),
            "scale_from": fit.scale_from,
        }
        rows.append(row)
    return pd.DataFrame(rows)


def comparison_exhibits(fits: Mapping[str, Fit]) -> dict[str, Exhibit]:
    """The table of several models' fits, and the figure of the estimates that they share."""
    if len(fits) < 2:
        return {}
    note = (
        "AIC is compared only between fits to the same observations, which share a letter. "
        "Models of the same data share their errors, so agreement does not confirm the size of the stock."
    )
    table = Exhibit("The fits compared", compare(fits), caption=note)

    drawn = _on_equal_terms({label: fit for label, fit in fits.items() if fit.converged})
    shared = []
    for name in ("ssb", "fbar", "recruitment", "biomass"):
        if sum(name in fit.trajectories for fit in drawn.values()) > 1:
            shared.append(name)
    if not shared:
        return {"comparison": table}

    caption = f"The band is the 95% interval of {next(iter(drawn))}."
    for label, fit in drawn.items():
        if fit.scale_from:
            caption += f" {label} borrows its scale from {fit.scale_from}."
    if left_out := [label for label in fits if label not in drawn]:
        caption += f" Left out, having failed: {', '.join(left_out)}."
    return {"overlay": overlay(drawn, shared, "Estimates of each model", caption), "comparison": table}


def _on_equal_terms(fits: Mapping[str, Fit]) -> dict[str, Fit]:
    """A model without ages gives F and recruitment in other terms, so beside one with ages it keeps only biomass."""
    kept = dict(fits)
    if all(fit.numbers_at_age is None for fit in fits.values()):
        return kept
    for label, fit in fits.items():
        if fit.numbers_at_age is None:
            biomass = {name: trajectory for name, trajectory in fit.trajectories.items() if name == "biomass"}
            kept[label] = replace(fit, trajectories=biomass)
    return kept
