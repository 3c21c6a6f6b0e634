"""What a user must be told of the reference points, in sentences."""

from otolith.errors import spans
from otolith.reference_points.equilibrium import AgeEquilibrium
from otolith.reference_points.inputs import all_pairs, spawns_late
from otolith.reference_points.points import DETERMINISTIC_MSY, ICES_POINTS, SIMULATED_MSY, PointTable, point_label
from otolith.reference_points.recent import MARKEDLY_LOWER
from otolith.reference_points.settings import PointSettings
from otolith.reference_points.simulated import UncappedPoints
from otolith.results.formatting import figure

_FEW_PAIRS = 15


def warnings_with_simulation(points: PointTable, target: str, uncapped: UncappedPoints) -> list[str]:
    """The warnings of a stock that was simulated. `target` names the F that the harvest rule aims at."""
    # Only the files flag those estimates that nothing would have used anyway.
    not_needed = ["fmsy_unconstrained"]
    warnings = _provisional_limits(points) + _poor_recent_recruitment(points, target)
    if "fmsy" in points.agreed:
        not_needed += SIMULATED_MSY
    else:
        warnings += _weaknesses_of_the_simulation(uncapped)
    warnings += _points_not_used(points, [name for name in ICES_POINTS if name not in not_needed])
    warnings += _deterministic_points_not_used(points)
    return warnings + _proxy_for_fmsy(points, target) + _target_above_fp05(points, target)


def warnings_without_simulation(points: PointTable, target: str) -> list[str]:
    """The warnings of a stock that has only deterministic points."""
    warnings = _provisional_limits(points)
    warnings += _points_not_used(points, list(DETERMINISTIC_MSY))
    warnings += _proxy_for_fmsy(points, target)
    if target == "fmsy" and "fmsy" not in points.agreed:
        warnings.append("Fmsy is the deterministic one, with no allowance for noise in recruitment or error in advice.")
    return warnings


def warnings_about_the_pairs(equilibrium: AgeEquilibrium, settings: PointSettings) -> list[str]:
    """Signs that the stock-recruit pairs are not those that the user meant."""
    history = equilibrium.history
    warnings = []
    years_with_a_pair = all_pairs(history, equilibrium.lag).years
    excluded_in_vain = set(settings.stock_recruit_excluded) - set(years_with_a_pair)
    if excluded_in_vain:
        warnings.append(
            f"advice.stock_recruit_excluded names {spans(excluded_in_vain)}, for which there is no stock-recruit pair."
        )

    # With a first age of 0, the default lag already allows for late spawning.
    lag_may_be_short = settings.recruit_lag is None and history.stock.ages[0] > 0 and spawns_late(history)
    pairs_matter = "fmsy" not in settings.agreed or "blim" not in settings.agreed
    if lag_may_be_short and pairs_matter:
        warnings.append(
            f"Spawning is late in the year. If ages are winter rings, set advice.recruit_lag={equilibrium.lag + 1}."
        )
    return warnings


def _provisional_limits(points: PointTable) -> list[str]:
    """Btrigger follows from Blim, so it is mentioned only once Blim is agreed."""
    if "blim" not in points.agreed:
        return [
            f"{points.in_words('blim')} is provisional: {points.basis['blim']}. Set advice.blim to an agreed value."
        ]
    if "btrigger" not in points.agreed:
        return [f"{points.in_words('btrigger')} is provisional. Set advice.btrigger to an agreed value."]
    return []


def _poor_recent_recruitment(points: PointTable, target: str) -> list[str]:
    is_markedly_lower = "fmsy_recent" in points and points["fmsy_recent"] < MARKEDLY_LOWER * points[target]
    if not is_markedly_lower:
        return []
    return [
        f"Fmsy would be {figure(points['fmsy_recent'], 2)}, not {figure(points[target], 2)}, "
        f"{points.basis['fmsy_recent']}. To adopt that view, set advice.stock_recruit_years and advice.blim."
    ]


def _weaknesses_of_the_simulation(uncapped: UncappedPoints) -> list[str]:
    warnings = []
    count = len(uncapped.runs.simulation.pairs.years)
    if count < _FEW_PAIRS:
        warnings.append(f"The simulated points rest on only {count} stock-recruit pairs, so they may understate risk.")
    if uncapped.why_curves_were_replaced:
        warnings.append(
            "The simulated points take recruitment as segmented at Blim. "
            f"With the fitted curves, {uncapped.why_curves_were_replaced}."
        )
    return warnings


def _points_not_used(points: PointTable, names: list[str]) -> list[str]:
    """A warning for each reason why some of these points are set aside."""
    labels_by_reason: dict[str, list[str]] = {}
    for name in names:
        if name in points.set_aside:
            labels_by_reason.setdefault(points.set_aside[name], []).append(point_label(name))
    return [f"The data do not determine {', '.join(labels)}: {why}." for why, labels in labels_by_reason.items()]


def _deterministic_points_not_used(points: PointTable) -> list[str]:
    if "fmsy" not in points.set_aside:
        return []
    return [f"The deterministic Fmsy, Bmsy and MSY are not determined, nor used: {points.set_aside['fmsy']}."]


def _proxy_for_fmsy(points: PointTable, target: str) -> list[str]:
    is_a_proxy = target not in ("fmsy", "fmsy_simulated") and points[target] > 0
    if not is_a_proxy:
        return []
    return [f"The harvest rule uses {point_label(target)} as a proxy; set advice.fmsy to an agreed value."]


def _target_above_fp05(points: PointTable, target: str) -> list[str]:
    is_above = points.is_usable("fp05") and points[target] > points["fp05"]
    if not is_above:
        return []
    return [
        f"The target F ({figure(points[target])}) is above Fp05 ({figure(points['fp05'])}): in the long term, the "
        "simulated stock is below Blim in over 5% of years."
    ]
