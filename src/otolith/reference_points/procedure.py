"""All the reference points of one fit, and which of them the advice may use."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import lru_cache

import numpy as np

from otolith.projection.stock_recruit import FEWEST_PAIRS
from otolith.reference_points import exhibits, statements
from otolith.reference_points.biomass_limits import (
    BlimProposal,
    add_biomass_limits,
    proposal_from_pairs,
    proposal_without_pairs,
)
from otolith.reference_points.equilibrium import AgeEquilibrium, Equilibrium, add_deterministic_points
from otolith.reference_points.points import (
    DETERMINISTIC_MSY,
    FMSY_RANGE,
    SIMULATED_MSY,
    PointTable,
    ReferencePoints,
    point_label,
)
from otolith.reference_points.recent import add_recent_fmsy
from otolith.reference_points.settings import PointSettings
from otolith.reference_points.simulated import SimulatedStock, add_points_without_simulation, add_simulated_points
from otolith.results import Fit
from otolith.results.formatting import figure

MakesEquilibrium = Callable[[Fit, PointSettings], Equilibrium]
_NO_AGES = "a model without ages has only deterministic points"
_TOO_FEW_PAIRS = f"simulation needs {FEWEST_PAIRS} stock-recruit pairs"


def reference_points(fit: Fit, settings: PointSettings, kind: MakesEquilibrium = AgeEquilibrium) -> ReferencePoints:
    """A fit's reference points. Agreed ones take precedence over estimates, and feed the steps that depend on them.

    `kind` is the class of equilibrium that suits the fit's model.
    """
    # The last few results are remembered, so that trying other forecasts of one fit does not repeat the simulation.
    # So the forecast's own settings are left out, and each caller gets a copy that it is free to change.
    point_settings = PointSettings(**{name: getattr(settings, name) for name in PointSettings.model_fields})
    return deepcopy(_remembered_points(fit, point_settings, kind))


@lru_cache(maxsize=4)
def _remembered_points(fit: Fit, settings: PointSettings, kind: MakesEquilibrium) -> ReferencePoints:
    equilibrium = kind(fit, settings)
    points = PointTable(settings.agreed, unit=fit.units["catch"])
    add_deterministic_points(points, equilibrium, settings)
    if not isinstance(equilibrium, AgeEquilibrium):
        return _without_simulation(points, equilibrium, settings, why=_NO_AGES)
    if equilibrium.curves:
        found = _with_simulation(points, equilibrium, settings)
    else:
        found = _without_simulation(points, equilibrium, settings, why=_TOO_FEW_PAIRS)
    return replace(found, warnings=found.warnings + statements.warnings_about_the_pairs(equilibrium, settings))


def _with_simulation(points: PointTable, equilibrium: AgeEquilibrium, settings: PointSettings) -> ReferencePoints:
    """ICES's whole procedure, for a stock with ages and enough stock-recruit pairs."""
    stock = SimulatedStock(equilibrium, settings)
    proposal = proposal_from_pairs(points, equilibrium, settings).below(stock.greatest_bmsy)
    add_biomass_limits(points, proposal, equilibrium.past_size)
    uncapped = add_simulated_points(points, stock)
    _set_aside_conflicts(points)
    add_recent_fmsy(points, stock, uncapped.runs)

    target = _target(points, estimated_fmsy="fmsy_simulated")
    return replace(
        _finished(points, equilibrium, proposal, target),
        warnings=statements.warnings_with_simulation(points, target, uncapped),
        exhibits={
            "blim_candidates": exhibits.blim_candidates(points, proposal, equilibrium.size_quantity),
            "long_term": exhibits.long_term(points, stock, uncapped.runs),
            "blim_pairs": exhibits.blim_pairs(points, proposal, equilibrium),
            "stock_recruit": exhibits.stock_recruit(equilibrium),
            "stock_recruit_fits": exhibits.stock_recruit_fits(equilibrium),
            "equilibrium": exhibits.equilibrium_curves(points, equilibrium, settings),
        },
        conditions=stock.conditions,
        replicate_curves=uncapped.runs.simulation.curves,
    )


def _without_simulation(
    points: PointTable, equilibrium: Equilibrium, settings: PointSettings, why: str
) -> ReferencePoints:
    """The deterministic points and the limits of stock size, for a stock that cannot be simulated for this reason."""
    proposal = proposal_without_pairs(points, equilibrium.past_size)
    add_biomass_limits(points, proposal, equilibrium.past_size)
    add_points_without_simulation(points, why)
    _set_aside_conflicts(points)

    target = _target(points, estimated_fmsy="fmsy")
    # A Btrigger that is only Bpa says less of the stock's status than Bmsy does.
    size_target = "btrigger"
    if points.is_usable("bmsy") and "btrigger" not in points.agreed:
        size_target = "bmsy"
    return replace(
        _finished(points, equilibrium, proposal, target),
        size_target=size_target,
        warnings=statements.warnings_without_simulation(points, target),
        exhibits={
            "blim_candidates": exhibits.blim_candidates(points, proposal, equilibrium.size_quantity),
            "equilibrium": exhibits.equilibrium_curves(points, equilibrium, settings),
        },
    )


def _finished(points: PointTable, equilibrium: Equilibrium, proposal: BlimProposal, target: str) -> ReferencePoints:
    """The points of a table that is complete, as yet without warnings or exhibits."""
    candidates = {}
    if "blim" not in points.agreed:
        candidates["blim"] = _blim_candidates(points, proposal)
    if "fmsy" not in points.agreed:
        candidates["target"] = _target_candidates(points, target)
    return ReferencePoints(
        points=points.in_order(),
        basis={name: points.full_basis(name) for name in points.basis},
        target=target,
        size_target="btrigger",
        warnings=[],
        agreed=frozenset(points.agreed),
        undetermined={name: why.reason for name, why in points.set_aside.items()},
        candidates=candidates,
        curve=equilibrium.curve,
        lag=equilibrium.lag,
    )


def _set_aside_conflicts(points: PointTable) -> None:
    """Set aside each estimate that is out of order with another point.

    Blim, Bpa and Btrigger need no check, as each was put in order when it was added.
    """
    _require_above_blim(points, "bmsy", or_set_aside=DETERMINISTIC_MSY)
    _require_above_blim(points, "bmsy_simulated", or_set_aside=(*SIMULATED_MSY, *FMSY_RANGE))

    # An estimate of Fmsy gives way to the limits on F.
    if "fmsy" not in points.agreed:
        for limit in ("fpa", "flim", "fmsy_upper"):
            _require_order(points, "fmsy", limit, first_to_go="fmsy")
    _require_order(points, "fmsy_simulated", "flim", first_to_go="fmsy_simulated")

    # The range and the limits then give way to an Fmsy that is agreed or still stands.
    if "fmsy" in points.agreed:
        _require_range_about_agreed_fmsy(points)
    _require_order(points, "fmsy_lower", points.ices_fmsy, first_to_go="fmsy_lower")
    for limit in ("fmsy_upper", "fpa", "flim"):
        _require_order(points, points.ices_fmsy, limit, first_to_go=limit)
    _require_order(points, "fpa", "flim", first_to_go="flim")


def _require_above_blim(points: PointTable, bmsy: str, or_set_aside: tuple[str, ...]) -> None:
    if points[bmsy] <= points["blim"]:
        points.add_conflict(or_set_aside, f"{points.in_words(bmsy)} is not above {points.in_words('blim')}")


def _require_range_about_agreed_fmsy(points: PointTable) -> None:
    """A range that misses the agreed Fmsy belongs to another Fmsy, so neither of its estimated ends will do."""
    if points["fmsy_lower"] > points["fmsy"]:
        position = f"starts at {figure(points['fmsy_lower'])}, above"
    elif points["fmsy_upper"] < points["fmsy"]:
        position = f"ends at {figure(points['fmsy_upper'])}, below"
    else:
        return
    estimated_ends = tuple(name for name in FMSY_RANGE if name not in points.agreed)
    points.add_conflict(estimated_ends, f"the simulated Fmsy range {position} {points.in_words('fmsy')}")


def _require_order(points: PointTable, lower: str, higher: str, *, first_to_go: str) -> None:
    """If two usable points are the wrong way round, set aside `first_to_go`, or the other if that one is agreed."""
    are_usable = points.is_usable(lower) and points.is_usable(higher)
    if not are_usable or points[lower] <= points[higher]:
        return
    for name in (first_to_go, lower, higher):
        if name not in points.agreed:
            points.add_conflict((name,), f"{points.in_words(lower)} is above {points.in_words(higher)}")
            return


def _target(points: PointTable, estimated_fmsy: str) -> str:
    """The name of the F that the harvest rule aims at: Fmsy, or else a proxy or any limit on F that is below it."""
    if "fmsy" in points.agreed:
        return "fmsy"
    if points.is_usable(estimated_fmsy):
        return estimated_fmsy
    if points["fpa"] == 0:  # no F is precautionary, and a proxy would hide that
        return "fpa"
    proxy = "f35spr"
    if not points.is_usable("f35spr") and points.is_usable("f01"):
        proxy = "f01"
    usable = [name for name in (proxy, "fmsy_unconstrained", "fmsy_upper", "fpa") if points.is_usable(name)]
    return min(usable, key=lambda name: points[name], default=proxy)


def _blim_candidates(points: PointTable, proposal: BlimProposal) -> dict[str, float]:
    """By description, the Blim in use and the other defensible ones that are in order with the agreed points."""
    if "bpa" in points.agreed:
        return {"the Blim of the agreed Bpa": points["blim"]}
    ceiling = points.agreed.get("btrigger", np.inf)
    candidates = {}
    for candidate in proposal.defensible:
        if proposal.values[candidate] < ceiling:
            candidates[candidate.description] = proposal.values[candidate]
    if points["blim"] in candidates.values():
        return candidates
    return {"the Blim in use": points["blim"], **candidates}


def _target_candidates(points: PointTable, target: str) -> dict[str, float]:
    """By label, the target F in use and the other defensible ones that are within the limits on F."""
    limits = [points[name] for name in ("fpa", "flim") if points.is_usable(name)]
    ceiling = min(limits, default=np.inf)
    names = [target]
    if "fmsy_recent" in points and points["fmsy_recent"] < points[target]:  # it counts even if it is zero
        names.append("fmsy_recent")
    names += [name for name in ("fmsy", "f35spr", "f01") if points.is_usable(name) and points[name] <= ceiling]
    return {point_label(name): points[name] for name in names if not np.isnan(points[name])}
