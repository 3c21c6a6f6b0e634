"""Setting several models' fits side by side."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from string import ascii_uppercase

import numpy as np
import pandas as pd

from otolith.data import Dataset, Stock
from otolith.diagnostics.finding import overlay
from otolith.numerics.arrays import Array
from otolith.results import Exhibit, Fit

_LETTERS = [*ascii_uppercase, *(2 * letter for letter in ascii_uppercase), "–"]


def _other_observations(data: Dataset, also: str) -> Iterator[Array]:
    """The tables of biology and the tags that a likelihood includes."""
    if isinstance(data, Stock):
        for tables in (data.tables, *(fleet.tables for fleet in data.fleets)):
            yield from (table.values for kind, table in sorted(tables.items()) if kind in also)
        if data.tags is not None and "tags" in also:
            yield data.tags.values


def _fingerprint(fit: Fit) -> str:
    """Equal for fits whose likelihoods are densities of the same numbers on the same scale."""
    digest = hashlib.sha256(fit.data.kind.encode())
    also, priors = fit.statistics.get("also_in_likelihood", ""), getattr(fit.model, "priors", {})
    held = fit.model.fixed if priors else {}  # the prior of a parameter that is held drops out
    digest.update(repr([also, fit.statistics.get("observations"), sorted(priors.items()), sorted(held)]).encode())
    for values in _other_observations(fit.data, also):
        digest.update(np.nan_to_num(values, nan=-1.0).tobytes())
    for name, series in sorted(fit.observations.items()):
        table = series.observed
        rows, columns = used = np.nonzero(np.isfinite(table.values))
        cells = np.column_stack([rows + table.first_year, columns + table.first_age, table.values[used]])
        digest.update(f"{name}{series.log}".encode() + cells.tobytes())
    return digest.hexdigest()


def compare(fits: Mapping[str, Fit], also: Callable[[Fit], str] = lambda _: "") -> pd.DataFrame:
    """A row per fit. Those with the same observations, and the same `also`, share a `data` letter and a `delta_aic`."""
    prints = {label: _fingerprint(fit) + also(fit) for label, fit in fits.items() if fit.converged}
    prints |= {label: f"{label} alone" for label in prints if fits[label].model.is_penalised()}
    groups = list(dict.fromkeys(prints.values()))
    rows = []
    for label, fit in fits.items():
        rivals = [fits[other].aic for other in prints if prints[other] == prints.get(label)]
        rivals = [aic for aic in rivals if np.isfinite(aic)]
        row: dict[str, object] = {
            "model": label,
            "status": fit.status,
            "data": _LETTERS[min(groups.index(prints[label]), len(_LETTERS) - 1)] if label in prints else "",
        }
        row |= {key: fit.statistics.get(key, np.nan) for key in ("observations", "parameters")}
        row |= {"log_likelihood": fit.log_likelihood, "delta_aic": fit.aic - min(rivals) if rivals[1:] else np.nan}
        rows.append(row | {"scale_from": fit.scale_from})
    return pd.DataFrame(rows)


def comparison_exhibits(fits: Mapping[str, Fit]) -> dict[str, Exhibit]:
    if len(fits) < 2:
        return {}
    note = "AIC is compared only between fits to the same observations, which share a letter."
    if any(fit.scale_from for fit in fits.values()):
        note += " A model that borrows its scale is no independent check on the size of the stock."
    exhibits = {"comparison": Exhibit("The fits compared", compare(fits), caption=note)}
    good = {label: fit for label, fit in fits.items() if fit.converged}
    if any(fit.numbers_at_age is not None for fit in good.values()):
        # A model without ages gives F and recruitment in other terms, so only its biomass is set beside the others.
        good = {
            label: fit
            if fit.numbers_at_age
            else replace(fit, trajectories={n: t for n, t in fit.trajectories.items() if n == "biomass"})
            for label, fit in good.items()
        }
    names = [
        n for n in ("ssb", "fbar", "recruitment", "biomass") if sum(n in f.trajectories for f in good.values()) > 1
    ]
    if not names:
        return exhibits
    caption = f"The band is the 95% interval of {next(iter(good))}."
    for label, fit in good.items():
        if fit.scale_from:
            caption += f" {label} borrows its scale from {fit.scale_from}."
    if left_out := [label for label, fit in fits.items() if not fit.converged]:
        caption += f" Left out, having failed: {', '.join(left_out)}."
    return {"overlay": overlay(good, names, "Estimates of each model", caption), **exhibits}
