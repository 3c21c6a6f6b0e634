"""The tables of the advice sheet."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd

from otolith.advice.fishing import size_left
from otolith.advice.forecast import Forecast, Projection, target_in
from otolith.advice.scenarios import RULE, describe
from otolith.advice.settings import AdviceSettings, Plan, Target
from otolith.numerics.arrays import Array
from otolith.projection.population import median, random_draws
from otolith.reference_points.points import ReferencePoints
from otolith.results import Exhibit
from otolith.results.exhibit import by_title
from otolith.results.trajectory import QUANTITIES

_NOT_OF_THE_CATCH = ("ssb", "biomass", "recruitment")


def _change(value: float, earlier: float | None) -> float:
    return 100 * (value / earlier - 1) if earlier else np.nan


def _risk(sizes: Array, blim: float) -> float:
    return 100 * float(np.mean(random_draws(sizes) < blim)) if len(sizes) > 1 else np.nan


def _medians(found: Mapping[str, Array]) -> dict[str, float]:
    """Discards are what the landings leave, and the fleets share the total, so that the columns add up."""
    medians = {name: median(draws) for name, draws in found.items()}
    for total in ("catch", "fbar"):
        fleets = [name for name in medians if name.startswith(f"{total}_")]
        if (summed := sum(medians[name] for name in fleets)) > 0:
            medians |= {name: medians[name] * medians[total] / summed for name in fleets}
    if "landings" in medians:
        medians["discards"] = max(medians["catch"] - medians["landings"], 0.0)
        medians["f_discards"] = max(medians["fbar"] - medians["f_landings"], 0.0)
    return medians


def _note(projection: Projection, year: int) -> str:
    """That of the advice year, and then any of the year before."""
    own, earlier = projection.notes.get(year), projection.notes.get(year - 1)
    return "; ".join(filter(None, [own, earlier and f"in {year - 1} {earlier}"]))


def affected_size(forecast: Forecast) -> str:
    """What to call the stock size that a catch affects."""
    return "the year's own stock" if forecast.dynamics.same_year else "next year's stock"


def catch_options(
    forecast: Forecast,
    scenarios: Mapping[str, Plan],
    projections: Mapping[str, Projection],
    blim: float,
    settings: AdviceSettings,
    unit: str,
) -> pd.DataFrame:
    """A row per scenario: medians in the advice year, and stock size in the year after. Changes and risk are in %."""
    dynamics, decision, year, rows = forecast.dynamics, forecast.decision, forecast.year, []
    before = median(forecast.intermediate.years[year - 1]["catch"])
    for name, projection in projections.items():
        f, now = projection.years[year]["fbar"], _medians(projection.years[year])
        following = projection.years[year + 1]
        after = median(following[dynamics.size] if dynamics.same_year else size_left(dynamics, decision.state, f))
        row = {"scenario": name, "basis": describe(scenarios[name], affected_size(forecast), unit), "year": year}
        row |= {key: value for key, value in now.items() if key not in _NOT_OF_THE_CATCH}
        row |= {"size": now[dynamics.size], "next_size": after}
        row |= {"size_change": _change(after, now[dynamics.size]), "catch_change": _change(now["catch"], before)}
        for column, earlier in (("tac_change", settings.previous_tac), ("advice_change", settings.previous_advice)):
            if earlier is not None:
                row[column] = _change(now["catch"], earlier)
        # Managers set a catch, not an F, and a fixed catch falls harder on a stock that turns out small.
        fixed = target_in(scenarios[name], 0).landings is not None and not target_in(scenarios[name], 0).in_median
        taken = f if fixed else decision.as_a_quota(f)
        row["risk_below_blim"] = _risk(size_left(dynamics, decision.state, taken), blim)
        if dynamics.same_year:
            later = dynamics.advance(decision.state, taken)
            row["next_risk_below_blim"] = _risk(later.size(following["fbar"]), blim)
        rows.append(row | {"note": _note(projection, year)})
    return pd.DataFrame(rows)


def assumptions_exhibit(forecast: Forecast, rule: Projection, basis: str) -> Exhibit:
    """`basis` describes the intermediate year, and `rule` is the first scenario."""
    year, size = forecast.year, forecast.dynamics.size
    before, now = _medians(rule.years[year - 1]), _medians(rule.years[year])
    rows = [("Mean F", year - 1, before["fbar"], basis)]
    rows += [(key.title(), year - 1, before[key], "") for key in ("catch", "landings", "discards") if key in before]
    rows += [("Recruitment", year - 1, before["recruitment"], ""), ("Recruitment", year, now["recruitment"], "")]
    depends = "at spawning, under the first option" if forecast.dynamics.same_year else ""
    rows += [(QUANTITIES[size], year - 1, before[size], ""), (QUANTITIES[size], year, now[size], depends)]
    table = pd.DataFrame(rows, columns=["quantity", "year", "estimate", "basis"])
    quantities = by_title(["fbar", "catch", "recruitment", size])
    quantities |= {key.title(): "catch" for key in ("landings", "discards") if key in before}
    return Exhibit("Assumptions of the forecast", table, caption="Medians of the draws.", row_quantities=quantities)


def candidate_catches(forecast: Forecast, reference: ReferencePoints, scenarios: Mapping[str, Plan]) -> pd.DataFrame:
    """The rule's catch for each pairing of the candidates. A provisional Btrigger moves in proportion to Blim."""
    rule, rows = target_in(scenarios[RULE], 0), []
    assert rule.f is not None and rule.blim is not None and rule.btrigger is not None
    rates = reference.candidates.get("target") or {reference.basis[reference.target]: rule.f}
    limits = reference.candidates.get("blim") or {reference.basis["blim"]: rule.blim}
    for (f_basis, f), (blim_basis, blim) in product(rates.items(), limits.items()):
        trigger = rule.btrigger if "btrigger" in reference.agreed else rule.btrigger * blim / rule.blim
        if blim <= trigger:
            fished = forecast.decision.meeting(Target(f=f, btrigger=trigger, blim=blim))[0]
            rows.append((f_basis, f, blim_basis, blim, trigger, median(forecast.decision.state.catch(fished))))
    return pd.DataFrame(rows, columns=["f_basis", "f", "blim_basis", "blim", "btrigger", "catch"])
