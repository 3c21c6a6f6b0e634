"""What a user must be told of the reference points, in sentences."""

from collections.abc import Sequence

from otolith.errors import listed_with_and, spans
from otolith.reference_points.equilibrium import AgeEquilibrium
from otolith.reference_points.inputs import all_pairs, spawns_late
from otolith.reference_points.points import (
    DETERMINISTIC_MSY,
    ICES_POINTS,
    SIMULATED_MSY,
    PointTable,
    WhyNotUsed,
    label_in_a_sentence,
    point_label,
)
from otolith.reference_points.recent import MARKEDLY_LOWER
from otolith.reference_points.settings import AGREED_RATES, PointSettings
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
    warnings += _points_not_used(points, DETERMINISTIC_MSY)
    warnings += _proxy_for_fmsy(points, target)
    if target == "fmsy" and "fmsy" not in points.agreed:
        warnings.append(
            "Fmsy is deterministic: it makes no allowance for variation in recruitment or for error in the advice, "
            "so it may not be precautionary. Set advice.fmsy to an agreed value."
        )
    return warnings


def warnings_about_the_pairs(equilibrium: AgeEquilibrium, settings: PointSettings) -> list[str]:
    """Signs that the stock-recruit pairs are not those that the user meant."""
    history = equilibrium.history
    warnings = []
    years_with_a_pair = all_pairs(history, equilibrium.lag).years
    excluded_in_vain = set(settings.stock_recruit_excluded) - set(years_with_a_pair)
    if excluded_in_vain:
        warnings.append(
            f"advice.stock_recruit_excluded names {spans(excluded_in_vain)}, for which there is no stock-recruit pair "
            f"to leave out. There are pairs for spawning in {spans(years_with_a_pair)}."
        )

    # With a first age of 0, the default lag already allows for late spawning.
    lag_may_be_short = settings.recruit_lag is None and history.stock.ages[0] > 0 and spawns_late(history)
    pairs_matter = "fmsy" not in settings.agreed or "blim" not in settings.agreed
    if lag_may_be_short and pairs_matter:
        warnings.append(
            "Spawning is late in the year. If ages are counted in winter rings, each year class is paired with the "
            f"wrong year's SSB; to correct that, set advice.recruit_lag={equilibrium.lag + 1}."
        )
    return warnings


def _provisional_limits(points: PointTable) -> list[str]:
    """Btrigger follows from Blim, so it is mentioned only once Blim is agreed."""
    if "blim" not in points.agreed:
        basis = points.basis["blim"]
        return [f"{points.in_words('blim')} is provisional: it is {basis}. Set advice.blim to an agreed value."]
    if "btrigger" not in points.agreed:
        return [f"{points.in_words('btrigger')} is provisional. Set advice.btrigger to an agreed value."]
    return []


def _poor_recent_recruitment(points: PointTable, target: str) -> list[str]:
    is_markedly_lower = "fmsy_recent" in points and points["fmsy_recent"] < MARKEDLY_LOWER * points[target]
    if not is_markedly_lower:
        return []
    return [
        f"Fmsy would be {figure(points['fmsy_recent'], 2)}, not {figure(points[target], 2)}, "
        f"{points.basis['fmsy_recent']}. "
        "If you expect that to last, set advice.stock_recruit_years to the years of poor recruitment, "
        "and advice.blim so that Blim does not move with them."
    ]


def _weaknesses_of_the_simulation(uncapped: UncappedPoints) -> list[str]:
    warnings = []
    count = len(uncapped.runs.simulation.pairs.years)
    if count < _FEW_PAIRS:
        warnings.append(f"The simulated points rest on only {count} stock-recruit pairs, so they may understate risk.")
    if uncapped.why_curves_were_replaced:
        warnings.append(
            f"With the fitted stock-recruit curves, {uncapped.why_curves_were_replaced}. So the simulated points "
            "use a segmented curve that levels off at Blim instead. To choose the curves, set advice.msy_curves."
        )
    return warnings


def _points_not_used(points: PointTable, names: Sequence[str]) -> list[str]:
    """A warning for each reason why some of these points are set aside."""
    warnings = []
    for why, unused in _set_aside_by_reason(points, names).items():
        labels = listed_with_and([label_in_a_sentence(name) for name in unused])
        if why.is_a_conflict:
            warning = f"{labels[0].upper()}{labels[1:]} {_is_or_are(unused)} not used, since {why.reason}."
        else:
            pronoun = "It" if len(unused) == 1 else "They"
            warning = (
                f"The data do not determine {labels}, since {why.reason}. {pronoun} {_is_or_are(unused)} not used."
            )
        warnings.append(warning + _how_to_get_catch_options(unused))
    return warnings


def _how_to_get_catch_options(unused: list[str]) -> str:
    """A further sentence, if any of these points can be agreed. The warning about a proxy says so of Fmsy."""
    names = [name for name in unused if name in AGREED_RATES and name != "fmsy"]
    if not names:
        return ""
    settings = listed_with_and([f"advice.{name}" for name in names])
    if len(names) == 1:
        return f" For a catch option at {point_label(names[0])}, set {settings} to an agreed value."
    return f" For the missing catch options, set {settings} to agreed values."


def _deterministic_points_not_used(points: PointTable) -> list[str]:
    """Beside simulated points, these are only for comparison. With an agreed Fmsy they need no warning at all."""
    if "fmsy" in points.agreed:
        return []
    warnings = []
    for why, unused in _set_aside_by_reason(points, DETERMINISTIC_MSY).items():
        labels = listed_with_and([point_label(name) for name in unused])
        warnings.append(
            f"The deterministic {labels} {_is_or_are(unused)} not used, since {why.reason}. "
            "This does not affect the harvest rule."
        )
    return warnings


def _set_aside_by_reason(points: PointTable, names: Sequence[str]) -> dict[WhyNotUsed, list[str]]:
    names_by_reason: dict[WhyNotUsed, list[str]] = {}
    for name in names:
        if name in points.set_aside:
            names_by_reason.setdefault(points.set_aside[name], []).append(name)
    return names_by_reason


def _is_or_are(names: list[str]) -> str:
    return "is" if len(names) == 1 else "are"


def _proxy_for_fmsy(points: PointTable, target: str) -> list[str]:
    is_a_proxy = target not in ("fmsy", "fmsy_simulated") and points[target] > 0
    if not is_a_proxy:
        return []
    return [
        f"There is no usable Fmsy, so the harvest rule aims at {point_label(target)} instead. "
        "Set advice.fmsy to an agreed value."
    ]


def _target_above_fp05(points: PointTable, target: str) -> list[str]:
    is_above = points.is_usable("fp05") and points[target] > points["fp05"]
    if not is_above:
        return []
    return [
        f"The target F ({figure(points[target])}) is above Fp05 ({figure(points['fp05'])}), so it is not "
        "precautionary: in the long term, the simulated stock is below Blim in over 5% of years."
    ]
