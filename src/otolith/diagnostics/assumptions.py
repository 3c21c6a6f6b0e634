"""Tests of what a fit takes on trust: steady catchability, a fully reported catch, and the assumed M."""

from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from otolith.data import CATCH
from otolith.diagnostics.finding import Finding
from otolith.diagnostics.searches import MORTALITY, Evidence, Search
from otolith.diagnostics.settings import DRIFT, UNREPORTED
from otolith.diagnostics.verdict import MATERIAL_F, MATERIAL_SIZE, Check, Level, caution_if, too_high_or_low
from otolith.errors import NotApplicableError
from otolith.results import Exhibit, Fit

ASSUMPTIONS = "assumptions"
"""The name of this diagnostic."""
SIGNIFICANCE = 0.01
_TITLES = {DRIFT: "Drift", UNREPORTED: "Unreported catch", MORTALITY: "Natural mortality"}


class _Reading(NamedTuple):
    """One search's best account of the data, and the bias of the fit's last stock size and F if it is right."""

    search: Search
    p_value: float
    size_bias: float
    f_bias: float

    @classmethod
    def of(cls, search: Search) -> "_Reading":
        fit = search.refitter.fit
        year = search.refitter.last_catch_year
        names = ("b_over_bmsy", "f_over_fmsy") if fit.is_relative else (fit.size_quantity or "", "fbar")
        biases = []
        for name in names:
            bias = np.nan
            if name in fit.trajectories and name in search.best.fit.trajectories:
                right = search.best.fit.trajectories[name].at(year)
                if right > 0:
                    bias = fit.trajectories[name].at(year) / right - 1
            biases.append(bias)
        return cls(search, float(chdtrc(1, 2 * search.best_support)), *biases)

    @property
    def is_significant(self) -> bool:
        return self.p_value < SIGNIFICANCE

    @property
    def is_material(self) -> bool:
        return abs(self.size_bias) >= MATERIAL_SIZE or abs(self.f_bias) >= MATERIAL_F

    @property
    def p_text(self) -> str:
        if self.p_value < 0.001:
            return "p < 0.001"
        return f"p = {self.p_value:.2g}"

    @property
    def consequence(self) -> str:
        """A clause on the fit's errors if this reading is right."""
        parts = []
        for label, bias in (("stock size", self.size_bias), ("F", self.f_bias)):
            if abs(bias) >= 0.005:
                parts.append(f"{label} {too_high_or_low(bias)}")
        if not parts:
            return "would hardly change the last estimates"
        return f"would make the last {' and '.join(parts)}"

    def failed_check(self, name: str, text: str, remedy: str, level: Level) -> Check:
        size_bias, f_bias = (float(bias) if np.isfinite(bias) else None for bias in (self.size_bias, self.f_bias))
        return Check(False, text, remedy, name=name, level=level, size_bias=size_bias, f_bias=f_bias)


def examine_assumptions(evidence: Evidence) -> Finding:
    """Likelihood-ratio tests at the 1% level. One that fails is a caution only if the fault would matter."""
    readings = {}
    for kind in _TITLES:
        search = evidence.strongest(kind)
        if search is not None:
            readings[kind] = _Reading.of(search)
    if not readings and not evidence.lost:
        raise NotApplicableError("The fit has no likelihood, or too few years, to test its assumptions by.")

    checks = []
    of_drift = [readings[kind] for kind in (DRIFT, UNREPORTED) if kind in readings]
    of_drift.sort(key=lambda reading: -reading.search.best_support)
    if of_drift:
        checks.append(_drift_check(of_drift))
    if MORTALITY in readings:
        checks.append(_mortality_check(readings[MORTALITY], of_drift))
    for kind, reason in evidence.lost.items():
        text = f"{_TITLES[kind]}: {reason}"
        level = caution_if(not readings)
        checks.append(Check(False, text, "This has not been tested.", name=f"{ASSUMPTIONS}_refits", level=level))

    values: dict[str, Any] = {kind: _values(reading) for kind, reading in readings.items()}
    values["overdispersion"] = evidence.refitter.overdispersion
    return Finding({ASSUMPTIONS: values}, tuple(checks), _exhibits(readings))


def inherited(finding: Finding, lead: str, fit: Fit) -> Finding:
    """Another model's share of the lead's finding. Models of the same data share their errors, and so its cautions."""
    checks = [replace(check, text=f"{check.text} This was found with {lead}.") for check in finding.checks]
    cautions = tuple(check for check in checks if check.counts and check.name in (DRIFT, MORTALITY))
    if not cautions or CATCH not in fit.data.series():
        return Finding(skipped=f"Only the lead model, {lead}, is tested.")
    return Finding(checks=cautions)


def _drift_check(readings: list[_Reading]) -> Check:
    """Creep and unreported catch both make the surveys rise against the catch, and the data may not tell them apart."""
    best, *others = readings
    if not best.is_significant:
        return Check(True, f"Drift: the surveys and the catch have kept in step ({best.p_text}).", name=DRIFT)
    text = (
        f"Drift: the surveys and the catch have moved apart ({best.p_text}). The best reading is that "
        f"{best.search.best.what_if}, which {best.consequence}."
    )
    for other in others:
        if other.is_significant:
            text += f" Another is that {other.search.best.what_if}, which {other.consequence}."
    remedy = "Look for changes in the surveys' gear or coverage, for unreported catch, and for a change in M."
    return best.failed_check(DRIFT, text, remedy, caution_if(best.is_material))


def _mortality_check(reading: _Reading, of_drift: list[_Reading]) -> Check:
    if not reading.is_significant:
        text = f"Natural mortality: the data do not conflict with the assumed M ({reading.p_text})."
        return Check(True, text, name=MORTALITY)
    text = (
        f"Natural mortality: the data suggest that {reading.search.best.what_if} ({reading.p_text}), "
        f"which {reading.consequence}."
    )
    # Another M can mimic part of a drift, and is then a symptom of that and no finding of its own.
    is_a_symptom = any(other.search.best_support > reading.search.best_support for other in of_drift)
    if is_a_symptom:
        text += " Drift explains the data better."
    remedy = "Review where M comes from. Selectivity that falls at the oldest ages can look the same."
    return reading.failed_check(MORTALITY, text, remedy, caution_if(reading.is_material and not is_a_symptom))


def _values(reading: _Reading) -> dict[str, float]:
    best = reading.search.best
    results = {"p_value": reading.p_value, "size_bias": reading.size_bias, "f_bias": reading.f_bias}
    return asdict(best.what_if) | {"log_likelihood_gain": best.gain} | results


def _exhibits(readings: dict[str, _Reading]) -> dict[str, Exhibit]:
    rows = []
    for kind, reading in readings.items():
        row = {
            "test": _TITLES[kind],
            "best_reading": str(reading.search.best.what_if),
            "log_likelihood_gain": reading.search.best.gain,
            "p_value": reading.p_value,
            "size_bias": 100 * reading.size_bias,
            "f_bias": 100 * reading.f_bias,
        }
        rows.append(row)
    if not rows:
        return {}
    caption = "The biases are those of the fit's last stock size and F, in %, if that reading is right."
    return {"assumption_tests": Exhibit("Tests of the assumptions", pd.DataFrame(rows), caption=caption)}
