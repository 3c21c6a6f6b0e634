"""The parameters: their names, starting values and fixed values."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from otolith.biology.production import Production
from otolith.data import CATCH
from otolith.errors import suggest
from otolith.models.surplus_production.inputs import INDEX, Inputs, Series
from otolith.models.surplus_production.settings import SurplusProductionSettings
from otolith.numerics.parameters import Parameter, ParameterFacts, Parameters
from otolith.settings import SettingError

SEASONS = ("season[1]", "season[2]", "season[3]")
ROBUST = ("robust_share", "robust_widening")
HELD_BY_PRIOR = ("alpha", "beta", "bkfrac")
"""These are no parameters, so `fixed` holds them with a very narrow prior."""
USUAL_SD = 0.2


def own_names(settings: SurplusProductionSettings, series: Series) -> tuple[str | None, str]:
    """The names of a series' catchability, if it has one, and of its sd."""
    if series.kind != INDEX:
        return (None, "sdc") if series.kind == CATCH else ("qf", "sde")
    q, sd = (
        next((" + ".join(group) for group in groups if series.name in group), series.name)
        for groups in (settings.shared_q, settings.shared_sd)
    )
    return f"q[{q}]", f"sdi[{sd}]"


def idle_names(inputs: Inputs) -> list[str]:
    """The sds of absent series. As in SPiCT they stay at their start, and keep their priors."""
    return [name for name, is_used in (("sdi", inputs.indices), ("sde", inputs.effort)) if not is_used]


def parameters_of(settings: SurplusProductionSettings, inputs: Inputs, *, strict: bool) -> Parameters:
    """In the order that `equations` expects. Unless `strict`, settings for absent parameters are passed over."""
    k = settings.fixed.get("K") or settings.start.get("K") or 4 * _yearly_rate(inputs.catch).max()
    m = _starting_yield(inputs)
    n = settings.fixed.get("n") or settings.start.get("n") or 2.0
    if not (k > 0 and n > 0):
        raise SettingError("fixed", "'K' and 'n' must be above zero.")
    curve = Production(np.log(m), np.log(k), np.log(n), 0.0)
    if "r" in settings.start:
        curve = Production.of_rate(np.log(settings.start["r"]), *curve[1:])
    if {"r", "m"} <= set(settings.fixed):
        raise SettingError("fixed", "r follows from m, K and n. Hold only one of r and m, with K if need be.")
    r = float(np.exp(curve.log_r))
    items = [
        Parameter("r", r, "log") if "r" in settings.fixed else Parameter("m", float(np.exp(curve.log_m)), "log"),
        Parameter("K", float(k), "log"),
        Parameter("n", n, "log", 0.01, 100.0),
        _sd("sdb"),
        _sd("sdf"),
        *(Parameter(name, 0.0, facts=ParameterFacts("season")) for name in SEASONS if inputs.seasonal),
    ]
    for series in inputs.series:
        q, sd = own_names(settings, series)
        if q is not None and series.kind == INDEX:
            q_start = float(2 * np.median(series.timed.value[series.used]) / k)
            items.append(Parameter(q, q_start, "log", facts=ParameterFacts("q", {series.name: ()})))
        elif q is not None:
            q_start = float(r / _yearly_rate(series).max())
            items.append(Parameter(q, q_start, "log", facts=ParameterFacts(q, {series.name: ()})))
        sd_family = "sdi" if series.kind == INDEX else sd
        items.append(_sd(sd, ParameterFacts(sd_family, {series.name: ()})))
    if any(series.robust for series in inputs.series):
        items.append(Parameter(ROBUST[0], 0.95, "logit", 0.01, 0.9999, dispersion=True))
        items.append(Parameter(ROBUST[1], 15.0, "log", 1.01, 1000.0, dispersion=True))
    by_name: dict[str, Parameter] = {}
    for item in items:  # a parameter that indices share starts where the last of them puts it
        shared = by_name.get(item.name, item).shared_with(item)
        by_name[item.name] = replace(shared, start=item.start)
    parameters = Parameters(by_name.values())
    start = _by_parameter(settings.start, parameters, "start", ("r", "m"), strict)
    fixed = _by_parameter(settings.fixed, parameters, "fixed", (*HELD_BY_PRIOR, "r"), strict)
    parameters = parameters.starting_at(start).fixing(fixed)
    return Parameters([*parameters.items, *(replace(_sd(name), fixed=True) for name in idle_names(inputs))])


def _sd(name: str, facts: ParameterFacts | None = None) -> Parameter:
    return Parameter(name, USUAL_SD, "log", 1e-4, 100.0, dispersion=True, facts=facts)


def _by_parameter(
    values: Mapping[str, float], parameters: Parameters, setting: str, others: tuple[str, ...], strict: bool
) -> dict[str, float]:
    """`q` and `sdi` stand for every index's. `others` are further names that the setting takes."""
    known = [*parameters.names, *others]
    families = parameters.families
    for name in values if strict else ():
        if name not in known and name not in families.values():
            raise SettingError(setting, f"there is no parameter '{name}'. {suggest(name, known)}")
    found = {name: values.get(name, values.get(families[name])) for name in parameters.names}
    return {name: value for name, value in found.items() if value is not None}


def _yearly_rate(series: Series) -> np.ndarray:
    return series.timed.value[series.used] / series.timed.duration[series.used]


def _starting_yield(inputs: Inputs) -> float:
    """The top of the parabola that a regression of the first index on catch over index implies; else the mean catch."""
    catch, mean = inputs.catch, float(_yearly_rate(inputs.catch).mean())
    if inputs.seasonal or not inputs.indices:
        return mean
    index = inputs.indices[0]
    years = [np.round(series.timed.time[series.used]) for series in (catch, index)]
    _, in_catch, in_index = np.intersect1d(years[0], years[1], return_indices=True)
    rate = index.timed.value[index.used][in_index]
    effort = _yearly_rate(catch)[in_catch] / rate
    if len(rate) < 3 or not (np.ptp(rate) and np.ptp(effort)) or np.corrcoef(effort, rate)[0, 1] > -np.sqrt(0.3):
        return mean
    slope = np.cov(effort, rate)[0, 1] / effort.var(ddof=1)
    return float(-((rate.mean() - slope * effort.mean()) ** 2) / (4 * slope))
