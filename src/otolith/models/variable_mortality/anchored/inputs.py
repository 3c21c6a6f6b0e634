"""The stock as tables by year and age, and the first guess that the states are measured from."""

from dataclasses import dataclass

import numpy as np

from otolith.data import Stock
from otolith.errors import spans
from otolith.models.shared.cohort_analysis import CohortAnalysis, cohort_analysis
from otolith.models.shared.gaps import too_few_to_record
from otolith.models.variable_mortality.anchored.surveys import SurveyValues, survey_values
from otolith.models.variable_mortality.settings import VariableMortalitySettings, has_mortality
from otolith.numerics.arrays import Array, bridged
from otolith.numerics.banded import Index
from otolith.numerics.parameters import Parameter

STARTING_M = 0.2
_RECENT_RECRUITS = 10


@dataclass(frozen=True)
class Inputs:
    """Tables have a row for each of `years` and a column for each of the stock's ages.

    Attributes:
        true_ages: the number of ages below any plus group.
        catch: with its gaps filled, and zero after the last year with a catch.
        too_few: where old fish are absent from a year's catch, the number that could have gone unrecorded.
        carried_f: F in those later years, taken from the last one before them; zero elsewhere.
        m_level, m_pattern: mean M is their product. The level is its mean over the years and the ages of mean F.
        guess: log survivors, of each cohort from its last true age and then of the plus group in each year.
        unseen: by cohort, whether it was neither caught nor surveyed.
        plus_ratio: the F expected in the plus group, over that at the oldest true age.
    """

    years: range
    true_ages: int
    plus_group: bool
    catch: Array
    too_few: Array
    caught_years: int
    carried_f: Array
    m_level: float
    m_pattern: Array
    surveys: tuple[SurveyValues, ...]
    catchabilities: list[Parameter]
    guess: Array
    unseen: np.ndarray
    labels: list[str]
    notes: list[str]
    plus_ratio: float = 1.0

    @property
    def cohorts(self) -> int:
        return len(self.years) + self.true_ages - 1

    @property
    def surveyed_rows(self) -> Index:
        return np.flatnonzero(np.isfinite(np.hstack([survey.logs for survey in self.surveys])).any(axis=1))

    @property
    def fished(self) -> np.ndarray:
        """The cells whose F the assumptions can use."""
        return self.catch + self.too_few > 0

    @property
    def observations(self) -> int:
        return sum(int(np.isfinite(survey.logs).sum()) for survey in self.surveys)

    @property
    def cohort_of(self) -> Index:
        """By year and true age. A cohort's number is the row in which it reaches the oldest true age."""
        return cohort_numbers(len(self.years), self.true_ages)


def cohort_numbers(years: int, true_ages: int) -> Index:
    year, age = np.indices((years, true_ages))
    return year - age + true_ages - 1


def inputs_of(stock: Stock, settings: VariableMortalitySettings, mortality: str) -> Inputs:
    """Nothing here depends on the values in `fixed`, so fits that differ only in those have comparable objectives."""
    table = bridged(stock.at("natural_mortality", gaps=True)) if has_mortality(stock) else None
    pilot = cohort_analysis(stock, m=STARTING_M if table is None else table)
    level = float(pilot.m[:, stock.fbar_mask > 0].mean()) or float(pilot.m.mean())
    pattern = pilot.m / level if level and mortality != "constant" else np.ones(pilot.m.shape)
    notes = []
    lacking = np.array(stock.years)[np.isnan(stock.at("natural_mortality", gaps=True)).any(axis=1)]
    if lacking.size and mortality != "constant":
        notes.append(f"Natural mortality is missing in {spans(lacking)}, and is taken from the nearest years.")
    years = range(_first_year(stock, pilot), stock.years.stop)
    rows = slice(years[0] - stock.years[0], None)
    numbers, f, m = pilot.numbers[rows], pilot.f[rows], pilot.m[rows]
    caught = pilot.catch.values[years[0] - pilot.catch.years[0] :]
    catch = np.pad(caught, ((0, len(years) - len(caught)), (0, 0)))
    carried_f = np.where(np.arange(len(years))[:, None] >= len(caught), f, 0.0)
    if pilot.catch.warning:
        notes.append(pilot.catch.warning)
    if len(years) > len(caught) + 1:
        notes.append(f"There is no catch for {spans(years[len(caught) :])}, so F is taken to stay as it was before.")
    surveys, catchabilities = survey_values(stock, settings, years, (numbers, f, m), notes)

    true_ages = len(stock.true_ages)
    known = catch > 0
    for survey in surveys:
        for column, ages in enumerate(survey.layout.ages):
            known[:, ages[0]] |= np.isfinite(survey.logs[:, column]) & (len(ages) == 1)
    unseen = np.bincount(cohort_numbers(len(years), true_ages).ravel(), known[:, :true_ages].ravel()) == 0
    log_left = np.log(numbers) - f - m
    guess = np.concatenate([log_left[:, true_ages - 1], log_left[-1, : true_ages - 1][::-1]])
    guess[true_ages - 1 :] += _to_recent_recruitment(np.log(numbers[:, 0]), unseen[true_ages - 1 :])
    first_born = years[0] - stock.ages[true_ages - 1]
    return Inputs(
        years=years,
        true_ages=true_ages,
        plus_group=stock.plus_group,
        catch=catch,
        too_few=too_few_to_record(catch),
        caught_years=len(caught),
        carried_f=carried_f,
        m_level=level,
        m_pattern=pattern[rows],
        surveys=surveys,
        catchabilities=catchabilities,
        guess=np.concatenate([guess, log_left[:, -1]]) if stock.plus_group else guess,
        unseen=unseen,
        labels=[f"escapement[{first_born + number} year-class]" for number in range(len(guess))],
        notes=notes,
    )


def _first_year(stock: Stock, pilot: CohortAnalysis) -> int:
    """The first year with a catch, or a later one if weights or maturity begin later, up to the first survey."""
    first, surveyed = pilot.catch.years[0], min(survey.years[0] for survey in stock.surveys if survey.by_age)
    early = range(first, min(surveyed, pilot.catch.years[-1]))
    for kind in ("stock_weight", "maturity", "f_before_spawning", "m_before_spawning"):
        if early and stock.has(kind):
            lacking = np.array(early)[np.isnan(stock.at(kind, early, gaps=True)).any(axis=1)]
            first = max(first, int(lacking.max(initial=first - 1)) + 1)
    return first


def _to_recent_recruitment(log_recruits: Array, unseen: np.ndarray) -> Array:
    """The change in logs that gives the last cohorts, if nothing has seen them yet, the recent mean recruitment."""
    last_seen = np.flatnonzero(~unseen).max(initial=0)
    recent = log_recruits[: last_seen + 1][-_RECENT_RECRUITS:].mean()
    return np.where(np.arange(len(unseen)) > last_seen, recent - log_recruits, 0.0)
