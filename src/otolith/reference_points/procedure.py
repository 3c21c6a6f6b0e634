"""All the reference points of one fit, and which of them the advice may use."""

from collections.abc import Callable
from copy import deepcopy
from functools import lru_cache

import numpy as np

from otolith.errors import spans
from otolith.projection.stock_recruit import FEWEST_PAIRS
from otolith.reference_points.biomass_limits import Proposal, enter_biomass_limits
from otolith.reference_points.equilibrium import AgeEquilibrium, Equilibrium, enter_deterministic_points
from otolith.reference_points.exhibits import point_exhibits
from otolith.reference_points.inputs import pairs_of, spawns_late
from otolith.reference_points.points import Ledger, ReferencePoints, point_label
from otolith.reference_points.recent import MARKEDLY_LOWER, enter_recent_fmsy
from otolith.reference_points.settings import PointSettings
from otolith.reference_points.simulated import SIMULATED, LongTerm, Trial, enter_simulated_points
from otolith.results import Fit
from otolith.results.formatting import figure

_ORDER = (
    *("fmsy_simulated", "fmsy_unconstrained", "fmsy_recent", "fmsy_lower", "fmsy_upper", "fp05", "fpa", "flim"),
    *("blim", "bpa", "btrigger", "bmsy_simulated", "msy_simulated"),
)
MakesEquilibrium = Callable[[Fit, PointSettings], Equilibrium]
_FEW_PAIRS = 15
_DETERMINISTIC_MSY = ("fmsy", "bmsy", "msy")


def reference_points(fit: Fit, settings: PointSettings, kind: MakesEquilibrium = AgeEquilibrium) -> ReferencePoints:
    """Agreed points take precedence over estimated ones, and feed the steps that depend on them.

    The last few are remembered, so that trying other forecasts of one fit does not repeat the simulation.
    """
    own = {name: getattr(settings, name) for name in PointSettings.model_fields}
    return deepcopy(_worked_out(fit, PointSettings(**own), kind))


@lru_cache(maxsize=4)
def _worked_out(fit: Fit, settings: PointSettings, kind: MakesEquilibrium) -> ReferencePoints:
    steady, ledger = kind(fit, settings), Ledger(settings.agreed, fit.units["catch"])
    enter_deterministic_points(ledger, steady, settings, fit.trajectories[steady.size].estimate)
    stock = LongTerm(steady, settings) if isinstance(steady, AgeEquilibrium) and steady.curves else None
    proposal = enter_biomass_limits(ledger, fit, steady, settings, stock.greatest_bmsy if stock else np.inf)
    if stock is not None:
        trial = enter_simulated_points(ledger, stock)
    else:
        trial = None
        _enter_without_simulation(ledger, steady)
    _set_aside_inconsistent(ledger)
    if stock and trial and not (settings.fmsy or settings.stock_recruit_years) and ledger.usable("fmsy_simulated"):
        enter_recent_fmsy(ledger, stock, trial.scan)
    target = _target(ledger, trial)
    candidates = _candidates(ledger, proposal, target)
    names = sorted(ledger.points, key=lambda name: -1 if name == "fmsy" and settings.fmsy else _place(name))
    basis = ledger.basis | {name: f"{ledger.basis[name]}; not determined: {why}" for name, why in ledger.doubts.items()}
    return ReferencePoints(
        {name: ledger.points[name] for name in names},
        basis,
        target,
        "bmsy" if trial is None and ledger.usable("bmsy") and not settings.btrigger else "btrigger",
        _warnings(ledger, steady, trial, target, settings),
        agreed=frozenset(ledger.agreed),
        undetermined=ledger.doubts,
        candidates=candidates,
        curve=steady.curve,
        lag=steady.lag,
        exhibits=point_exhibits(steady, ledger, proposal, trial, settings),
        conditions=stock.conditions if stock else None,
        replicate_curves=trial.scan.simulation.curves if trial else None,
    )


def _place(name: str) -> int:
    """ICES's points come first, each agreed one before its estimate."""
    stem = name.removesuffix("_estimated")
    return _ORDER.index(stem) if stem in _ORDER else len(_ORDER)


def _enter_without_simulation(ledger: Ledger, steady: Equilibrium) -> None:
    aged = isinstance(steady, AgeEquilibrium)
    reason = (
        f"simulation needs {FEWEST_PAIRS} stock-recruit pairs"
        if aged
        else "a model without ages has only deterministic points"
    )
    for name in SIMULATED:
        if name not in ledger.agreed:
            ledger.enter(name, np.nan, "not simulated", reason)
    if "btrigger" not in ledger.agreed:
        ledger.enter("btrigger", ledger["bpa"], "provisional: Bpa")


def _set_aside_inconsistent(ledger: Ledger) -> None:
    """Sizes are in order as they are entered. An agreed point is never set aside."""
    simulated = ("fmsy_simulated", "bmsy_simulated", "msy_simulated", "fmsy_lower", "fmsy_upper")
    for size, names in (("bmsy", _DETERMINISTIC_MSY), ("bmsy_simulated", simulated)):
        if ledger[size] <= ledger["blim"]:
            ledger.doubt(f"inconsistent, since {ledger.quote(size)} is not above {ledger.quote('blim')}", *names)
    for limit in ("fpa", "flim", "fmsy_upper"):
        if "fmsy" not in ledger.agreed:
            ledger.require_order("fmsy", limit, blame="fmsy")
    ledger.require_order("fmsy_simulated", "flim", blame="fmsy_simulated")
    centre = "fmsy" if "fmsy" in ledger.agreed else "fmsy_simulated"
    if "fmsy" in ledger.agreed and (ledger["fmsy"] < ledger["fmsy_lower"] or ledger["fmsy"] > ledger["fmsy_upper"]):
        ends = [name for name in ("fmsy_lower", "fmsy_upper") if name not in ledger.agreed]
        ledger.doubt(f"inconsistent, since the range does not hold {ledger.quote('fmsy')}", *ends)
    ledger.require_order("fmsy_lower", centre, blame="fmsy_lower")
    for higher in ("fmsy_upper", "fpa", "flim"):
        ledger.require_order(centre, higher, blame=higher)
    ledger.require_order("fpa", "flim", blame="flim")


def _target(ledger: Ledger, trial: Trial | None) -> str:
    """Fmsy if it is agreed or determined; else a proxy, or whichever limit on F is below that, even if it is zero."""
    if "fmsy" in ledger.agreed:
        return "fmsy"
    estimate = "fmsy_simulated" if trial else "fmsy"
    if ledger.usable(estimate):
        return estimate
    if ledger["fpa"] == 0:
        return "fpa"
    proxy = next((name for name in ("f35spr", "f01") if ledger.usable(name)), "f35spr")
    usable = [name for name in (proxy, "fmsy_unconstrained", "fmsy_upper", "fpa") if ledger.usable(name)]
    return min(usable, key=ledger.__getitem__, default=proxy)


def _candidates(ledger: Ledger, proposal: Proposal, target: str) -> dict[str, dict[str, float]]:
    """Only those that are consistent with the other points."""
    candidates = {}
    if not {"blim", "bpa"} & ledger.agreed.keys():
        ceiling = ledger.agreed.get("btrigger", np.inf)
        found = {name: proposal.values[name] for name in proposal.defensible if proposal.values[name] < ceiling}
        candidates["blim"] = found if ledger["blim"] in found.values() else {"the Blim in use": ledger["blim"], **found}
    elif "blim" not in ledger.agreed:
        candidates["blim"] = {"the Blim of the agreed Bpa": ledger["blim"]}
    if "fmsy" not in ledger.agreed:
        ceiling = min((ledger[name] for name in ("fpa", "flim") if ledger.usable(name)), default=np.inf)
        others = [name for name in ("fmsy", "f35spr", "f01") if ledger.usable(name) and ledger[name] <= ceiling]
        if "fmsy_recent" in ledger.points and ledger["fmsy_recent"] < ledger[target]:  # it may be zero
            others.insert(0, "fmsy_recent")
        candidates["target"] = {point_label(name): ledger[name] for name in (target, *others) if ledger[name] >= 0}
    return candidates


def _warnings(
    ledger: Ledger, steady: Equilibrium, trial: Trial | None, target: str, settings: PointSettings
) -> list[str]:
    warnings = []
    if "blim" not in ledger.agreed:
        reason = ledger.basis["blim"].removeprefix("provisional: ")
        warnings.append(f"{ledger.quote('blim')} is provisional: {reason}. Set advice.blim to an agreed value.")
    elif "btrigger" not in ledger.agreed:
        warnings.append(f"{ledger.quote('btrigger')} is provisional. Set advice.btrigger to an agreed value.")
    if "fmsy_recent" in ledger.points and ledger["fmsy_recent"] < MARKEDLY_LOWER * ledger[target]:
        warnings.append(
            f"Fmsy would be {figure(ledger['fmsy_recent'], 2)}, not {figure(ledger[target], 2)}, "
            f"{ledger.basis['fmsy_recent']}. To adopt that view, set advice.stock_recruit_years and advice.blim."
        )
    if trial and len(trial.scan.simulation.pairs.years) < _FEW_PAIRS and "fmsy" not in ledger.agreed:
        count = len(trial.scan.simulation.pairs.years)
        warnings.append(f"The simulated points rest on only {count} stock-recruit pairs, so they may understate risk.")
    if trial and trial.instead_of and "fmsy" not in ledger.agreed:
        warnings.append(
            f"The simulated points take recruitment as segmented at Blim. With the fitted curves, {trial.instead_of}."
        )
    warnings += _doubts(ledger, _ORDER if trial else _DETERMINISTIC_MSY)
    if trial and "fmsy" in ledger.doubts:
        warnings.append(f"The deterministic Fmsy, Bmsy and MSY are not determined, nor used: {ledger.doubts['fmsy']}.")
    if target not in ("fmsy", "fmsy_simulated") and ledger[target] > 0:
        warnings.append(f"The harvest rule uses {point_label(target)} as a proxy; set advice.fmsy to an agreed value.")
    if trial is None and target == "fmsy" and "fmsy" not in ledger.agreed:
        warnings.append("Fmsy is the deterministic one, with no allowance for noise in recruitment or error in advice.")
    if ledger.usable("fp05") and ledger[target] > ledger["fp05"]:
        warnings.append(
            f"The target F ({figure(ledger[target])}) is above Fp05 ({figure(ledger['fp05'])}): in the long term, the "
            "simulated stock is below Blim in over 5% of years."
        )
    if isinstance(steady, AgeEquilibrium) and (idle := _idle_exclusions(steady, settings)):
        warnings.append(f"advice.stock_recruit_excluded names {spans(idle)}, for which there is no stock-recruit pair.")
    late = isinstance(steady, AgeEquilibrium) and steady.history.stock.ages[0] > 0 and spawns_late(steady.history)
    if late and settings.recruit_lag is None and not {"fmsy", "blim"} <= ledger.agreed.keys():
        warnings.append(
            f"Spawning is late in the year. If ages are winter rings, set advice.recruit_lag={steady.lag + 1}."
        )
    return warnings


def _idle_exclusions(steady: AgeEquilibrium, settings: PointSettings) -> list[int]:
    every_pair = pairs_of(steady.history, PointSettings(recruit_lag=steady.lag))
    return sorted(set(settings.stock_recruit_excluded) - set(every_pair.years))


def _doubts(ledger: Ledger, names: tuple[str, ...]) -> list[str]:
    """A sentence for each reason. Only the files flag estimates that an agreed Fmsy makes idle."""
    idle = {"fmsy_unconstrained"}
    if "fmsy" in ledger.agreed:
        idle |= {"fmsy_simulated", "bmsy_simulated", "msy_simulated"}
    by_reason: dict[str, list[str]] = {}
    for name in names:
        if name in ledger.doubts and name not in idle:
            by_reason.setdefault(ledger.doubts[name], []).append(point_label(name))
    return [f"The data do not determine {', '.join(labels)}: {why}." for why, labels in by_reason.items()]
