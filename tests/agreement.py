"""How closely a fit follows SAM's answer for a real stock. `benchmarks/agreement.py` gives the method."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from reference import reference

import otolith


@dataclass(frozen=True)
class Agreement:
    """A fit beside SAM's. The ratios are ours over SAM's, and NaN stands for what could not be measured."""

    converged: bool
    correlation: float
    mean_ratio: float
    last_ratio: float
    least_correlation: float

    @property
    def close(self):
        """Whether the numbers are close, whatever the fit's status."""
        same_level = 1 / 1.5 <= self.mean_ratio <= 1.5 and 1 / 2 <= self.last_ratio <= 2
        return bool(same_level and self.correlation >= self.least_correlation)

    @property
    def agrees(self):
        return self.converged and self.close


PLAICE = ["BTS-Isis-early", "BTS_IBTSQ3_combined_WKNSCS", "IBTSQ1_WKNSCS", "SNS1", "SNS2"]
SCRIPTS_CHOICES = {"cod-nea-2022": {"cells": {"table": "catch", "equal_to": 1}}, "ple-nsea-2022": {"surveys": PLAICE}}
"""By stock, the `data` settings that stand for what its working group did in a script before running SAM."""


def real_stocks():
    """The folders of the stocks that have an answer from SAM, by name."""
    folders = [folder for group in ("stocks", "working-groups") for folder in sorted(reference(group).iterdir())]
    return {folder.name: folder for folder in folders if folder.is_dir()}


def sam_history(name):
    """SAM's ssb, fbar and recruitment by year."""
    folder = real_stocks()[name]
    if (folder / "expected_summary.csv").exists():
        return pd.read_csv(folder / "expected_summary.csv").pivot(index="year", columns="quantity", values="estimate")
    table = pd.read_csv(folder / "expected" / "summary.csv", index_col="year")
    return table.rename(columns={"rec": "recruitment"})[["ssb", "fbar", "recruitment"]]


def agreement(fit, name):
    """Compare a fit to the stock `name` with SAM's, over the years that both estimate."""
    has_ages = "ssb" in fit.trajectories
    least_correlation = 0.8 if has_ages else 0.7
    ours = _history(fit, "ssb" if has_ages else "biomass")
    both = pd.DataFrame({"ours": ours, "sam": sam_history(name).ssb}).dropna()
    if len(both) < 3 or not (both.ours > 0).all():
        return Agreement(fit.converged, np.nan, np.nan, np.nan, least_correlation)
    logs = np.log(both)
    excess = logs.ours - logs.sam
    mean, last = excess.mean(), excess.iloc[-1]
    if not has_ages and max(mean, last) > 0:
        room = np.log(_total_over_ssb(name)).reindex(both.index).ffill().bfill().clip(lower=0)
        mean -= np.clip(mean, 0, room.mean())
        last -= np.clip(last, 0, room.iloc[-1])
    return Agreement(fit.converged, logs.ours.corr(logs.sam), np.exp(mean), np.exp(last), least_correlation)


def _history(fit, quantity):
    if quantity not in fit.trajectories:
        return pd.Series(dtype=float)
    return fit.trajectories[quantity].frame().set_index("year").estimate


@cache
def _total_over_ssb(name):
    """SAM's answers lack total biomass, so its ratio to SSB comes from the same model fitted here."""
    fit = otolith.StateSpace().fit(otolith.read(real_stocks()[name]))
    return _history(fit, "biomass") / _history(fit, "ssb")
