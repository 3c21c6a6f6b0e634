"""What a tuned cohort analysis lends to the model: the catchabilities, and so the scale, and the CV of recruitment.

They travel in the collapsed series' `biology`, so that refits and saved results keep them: `catchability[NAME]`,
`recruitment_cv`, `scale_sd`, and by year `biomass[YEAR]` and `f[YEAR]`. For each of the first two,
`slope[NAME, RATIO]` is the slope of its log in the log of a ratio of F that the analysis assumes.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from otolith.biology.catch import baranov_f
from otolith.data import AgeTable, BiomassSeries, Stock, Survey
from otolith.models.delay_difference.equations import STEEPEST_F
from otolith.models.delay_difference.indices import mean_by_age
from otolith.models.delay_difference.settings import DelayDifferenceSettings
from otolith.models.delay_difference.structure import CATCHABILITY, PROCESS, RECRUITMENT
from otolith.models.shared.cohort_analysis import cohort_analysis
from otolith.models.shared.f_ratios import FRatios, sd_still_to_add, slopes_in_ratios
from otolith.numerics.arrays import Array
from otolith.numerics.threads import one_blas_thread
from otolith.settings import SettingError

CATCHABILITY_SD = 0.1
"""How far, in logs, each catchability may move from the borrowed one."""
RECRUITMENT_CV_SD = 0.3
"""The same for the CV of recruitment."""
LEAST_SCALE_SD = 0.2
"""The least that the analysis's assumptions and the collapse are taken to add to the error of the log scale."""
SCALE_ERRORS = 1 + len(FRatios._fields)
"""How many independent errors the scale has: the one that the catchabilities share, and one for each ratio of F."""


def borrow(
    stock: Stock,
    settings: DelayDifferenceSettings,
    biology: Mapping[str, float],
    catch: AgeTable,
    surveys: list[Survey],
) -> dict[str, float]:
    """Analyse the stock's cohorts. `catch` is in weight by year and age. A stated M rescales the stock's.

    The model takes the whole catch from its biomass. So that its F is that of the recruited ages, their biomass is
    raised by the share of the catch that is younger.
    """
    age, own_m = int(biology["recruitment_age"]), biology.get("natural_mortality", 0.0)
    m = settings.natural_mortality or own_m
    mortality = stock.at("natural_mortality", gaps=True)
    mortality = np.where(np.isfinite(mortality), mortality, mean_by_age(mortality))
    if not (np.isfinite(mortality).all() and own_m > 0):
        mortality, own_m = np.full(mortality.shape, m), m
    analysis = cohort_analysis(stock, m=mortality * m / own_m)
    weights = stock.at("stock_weight", gaps=True)
    weights = np.where(np.isfinite(weights), weights, mean_by_age(weights))

    caught = catch.on(stock.years)
    surveyed = np.array(stock.years) >= min(survey.years[0] for survey in surveys)
    of_recruited = np.nansum(caught[surveyed, age - stock.ages[0] :])
    raised = np.nansum(caught[surveyed]) / of_recruited if of_recruited > 0 else 1.0
    total = caught.sum(axis=1)

    def biomass_and_f(numbers: Array) -> tuple[Array, Array]:
        biomass = raised * (numbers * weights)[:, age - stock.ages[0] :].sum(axis=1)
        return biomass, np.where(total >= biomass, STEEPEST_F, np.minimum(baranov_f(biomass, total, m), STEEPEST_F))

    def lent(numbers: Array) -> dict[str, float]:
        """The values on which the priors are centred."""
        biomass, f = biomass_and_f(numbers)
        values = {}
        for survey in surveys:
            time = 0.0 if settings.survey_timing is False else survey.time
            ratios = survey.index.on(stock.years)[:, 0] / (biomass * np.exp(-time * (m + f)))
            if (ratios > 0).any():
                values[f"catchability[{survey.name}]"] = float(np.exp(np.log(ratios[ratios > 0]).mean()))
        recruits = (numbers * weights)[surveyed, age - stock.ages[0]]
        values["recruitment_cv"] = float(np.fmax(recruits.std() / recruits.mean(), 0.05))
        return values

    found = {
        f"{name}[{year}]": float(value)
        for name, values in zip(("biomass", "f"), biomass_and_f(analysis.numbers), strict=True)
        for year, value in zip(stock.years, values, strict=True)
        if np.isfinite(value)
    }
    centres = lent(analysis.numbers)
    found |= centres

    def log_centres(factors: FRatios) -> Array:
        return np.log(list(lent(analysis.numbers_under(factors)).values()))

    with one_blas_thread():  # the data are prepared before a fit's own limit applies
        slopes = slopes_in_ratios(log_centres)
    for ratio, row in zip(FRatios._fields, slopes.tolist(), strict=True):
        found |= {_slope_name(key, ratio): slope for key, slope in zip(centres, row, strict=True)}
    return found | {"scale_sd": float(np.hypot(analysis.scale_sd, LEAST_SCALE_SD))}


def _slope_name(key: str, ratio: str) -> str:
    return f"slope[{key}, {ratio}]"


def _effects_of_wrong_ratios(settings: DelayDifferenceSettings, data: BiomassSeries, key: str) -> Array:
    """How far a typical error in each assumed ratio of F moves the log of a borrowed value.

    Series that Otolith 0.3.0 or earlier collapsed have no slopes, and get zeros.
    """
    slopes = [data.biology.get(_slope_name(key, ratio), 0.0) for ratio in FRatios._fields]
    return settings.f_ratio_sd * np.array(slopes)


def scale_errors(settings: DelayDifferenceSettings, data: BiomassSeries) -> tuple[float, float]:
    """Two SDs of the mean log catchability: from the assumed ratios of F, and from all else."""
    keys = [key for key in data.biology if key.startswith("catchability[")]
    effects = np.mean([_effects_of_wrong_ratios(settings, data, key) for key in keys], axis=0)
    from_ratios = float(np.linalg.norm(effects))
    # `scale_sd` has a round allowance for the assumptions. Their measured effect takes its place, as far as it goes.
    replaced = min(from_ratios, LEAST_SCALE_SD)
    return from_ratios, sd_still_to_add(data.biology["scale_sd"], replaced)


def history(data: BiomassSeries, name: str) -> Array:
    """The cohort analysis's `biomass` or `f` in the years of the series, NaN where there is none."""
    return np.array([data.biology.get(f"{name}[{year}]", np.nan) for year in data.years])


class Priors(NamedTuple):
    """Each row of weights @ θ is normal with this mean and SD.

    Attributes:
        shift: how far each mean moves for one SD of each error of the scale (rows, errors). The indices are not asked
            to correct those errors, which they would do badly, so they are added to the covariance after the fit.
    """

    weights: Array
    mean: Array
    sd: Array
    shift: Array


def priors(settings: DelayDifferenceSettings, data: BiomassSeries) -> Priors:
    unit = np.eye(CATCHABILITY + 2 * len(data.surveys))
    if settings.scale != "cohort-analysis":
        return Priors(unit[:0], np.zeros(0), np.zeros(0), np.zeros((0, SCALE_ERRORS)))
    rows = []
    for position, survey in enumerate(data.surveys, CATCHABILITY):
        key = f"catchability[{survey.name}]"
        if key in data.biology:
            _, shared_sd = scale_errors(settings, data)
            shift = np.append(shared_sd, _effects_of_wrong_ratios(settings, data, key))
            rows.append((unit[position], np.log(data.biology[key]), CATCHABILITY_SD, shift))
    if not rows:
        raise SettingError(
            "scale", f"'{data.name}' has no cohort analysis, which needs ages and collapse='tuned'. Set it to 'own'."
        )
    stated = settings.process_variance or settings.recruitment_cv or settings.variance_ratio
    if settings.errors == "lognormal" and settings.method == "kalman" and not stated:
        log_cv = unit[PROCESS] / 2 - unit[RECRUITMENT]
        shift = np.append(0.0, _effects_of_wrong_ratios(settings, data, "recruitment_cv"))
        rows.append((log_cv, np.log(data.biology["recruitment_cv"]), RECRUITMENT_CV_SD, shift))
    return Priors(*map(np.array, zip(*rows, strict=True)))
