"""Which cohorts are estimated, and the stated rules that tie down the others."""

from dataclasses import dataclass, field

import numpy as np

from otolith.errors import spans
from otolith.models.adapt.inputs import Grid
from otolith.models.adapt.settings import AdaptSettings
from otolith.numerics.arrays import Array, Value
from otolith.settings import SettingError


@dataclass
class Ties:
    """Ages are positions in the stock's ages. Each one below the oldest is in exactly one of the four groups.

    Attributes:
        free: its cohort is estimated.
        given: its last-year F is known.
        tied: its last-year F follows a partial recruitment or the recent pattern.
        typical: its catch cannot fix it, so it gets the geometric mean of the recent cohorts.
        oldest_free: by catch year, whether the oldest age's F is free of the ratio.
        recruits_seen: whether an index observes the recruits of the year after the catch.
    """

    settings: AdaptSettings
    free: list[int]
    given: dict[int, float]
    references: list[int]
    oldest_free: np.ndarray
    recruits_seen: bool
    tied: list[int] = field(default_factory=list)
    typical: list[int] = field(default_factory=list)

    def reference(self, age: int) -> int:
        """The nearest older age with a known F, or else the oldest such."""
        return next((other for other in self.references if other > age), self.references[-1])

    def needs_history(self, age: int) -> bool:
        return age in self.typical or (self.settings.partial_recruitment is None and self.reference(age) > age)

    def in_order(self) -> list[int]:
        """Each tie depends only on those before it."""
        return sorted([*self.tied, *self.typical], key=lambda age: (self.needs_history(age), -age))

    def tied_f(self, age: int, last: Value, recent: Value) -> Value:
        """From F by age in the last year, (batch, age), and in the years before it, (batch, year, age)."""
        if (pattern := self.settings.partial_recruitment) is not None:
            return pattern[age] * (last[:, self.references] / np.array(pattern)[self.references]).mean(axis=1)
        reference = self.reference(age)
        if reference < age:
            return last[:, reference]
        usual = recent[:, :, age].mean(axis=1)
        return usual if self.settings.untuned else usual * last[:, reference] / recent[:, :, reference].mean(axis=1)


def plan_ties(
    grid: Grid, settings: AdaptSettings, catch: Array, informed: set[int], recruits_seen: bool, notes: list[str]
) -> Ties:
    """`informed` holds the cohorts that some index depends on."""
    ages, last = grid.stock.ages, len(catch) - 1
    below = range(len(ages) - 1)
    pattern = settings.partial_recruitment
    if pattern is not None and len(pattern) not in (len(ages), len(ages) - 1):
        raise SettingError("partial_recruitment", f"give one value for each of the ages {spans(ages)}.")
    for key in ("terminal_ages", "terminal_f"):
        if wrong := set(getattr(settings, key) or ()) - set(ages[:-1]):
            raise SettingError(
                key, f"age {spans(wrong)} is not among {spans(ages[:-1])}; adapt.oldest sets the oldest."
            )
    given = {ages.index(age): f for age, f in settings.terminal_f.items()}
    if unfished := [ages[a] for a in given if catch[last, a] == 0]:
        raise SettingError("terminal_f", f"age {spans(unfished)} has no catch in the last year, so F cannot fix it.")
    seen = [a for a in below if grid.cohorts[last, a] in informed and a not in given]
    fished = (catch[last] != 0) & (catch[:last][-settings.recent_years :] != 0).any(axis=0) & (catch > 0).any(axis=0)
    if settings.terminal_ages is not None:
        free = sorted({ages.index(age) for age in settings.terminal_ages} - set(given))
    elif pattern is not None and seen:
        free = [max(seen, key=lambda a: (fished[a], pattern[a]))]
    else:
        free = seen
    if not any(fished[a] for a in (*free, *given)) or (settings.untuned and below[-1] not in given):
        free = sorted({*free, below[-1]} - set(given))
    estimate = settings.oldest == "estimate"
    passing = grid.cohorts[:-1, -1].copy()  # the cohort that each year's ratio ties down
    if grid.stock.plus_group:
        passing[:-1] = grid.cohorts[:-2, -2]
    oldest_free = np.isin(passing, list(informed)) & estimate
    references = [a for a in sorted([*free, *given]) if fished[a]]
    ties = Ties(settings, free, given, references, oldest_free, recruits_seen)
    for a in below:
        if a not in free and a not in given:
            (ties.tied if fished[a] or (pattern is not None and catch[last, a] != 0) else ties.typical).append(a)
    notes += _describe(ties, grid, set(seen), estimate)
    return ties


def _describe(ties: Ties, grid: Grid, seen: set[int], estimate: bool) -> list[str]:
    ages, year, settings = grid.stock.ages, grid.years[-2], ties.settings
    recent = spans(grid.years[:-2][-settings.recent_years :])
    rules: dict[str, list[int]] = {}
    for a in ties.tied:
        if settings.partial_recruitment is not None:
            rule = "F follows adapt.partial_recruitment"
        elif ties.reference(a) < a:
            rule = f"F equals that of age {ages[ties.reference(a)]}"
        elif settings.untuned:
            rule = f"F is its mean of {recent}"
        else:
            rule = f"F keeps its ratio of {recent} to that of age {ages[ties.reference(a)]}"
        rules.setdefault(rule, []).append(a)
    if ties.typical:
        rules["with too little catch to go by, numbers are the geometric mean of the recent cohorts"] = ties.typical
    notes = [
        f"Not estimated in {year}: age{'s' * (len(group) > 1)} {spans(ages[a] for a in group)}"
        f"{'' if seen & set(group) else ', which no index informs'}. Instead, {rule}."
        for rule, group in rules.items()
    ]
    if estimate and not ties.oldest_free.all():
        years = spans(np.array(grid.years[:-1])[~ties.oldest_free])
        notes.append(f"No index informs the oldest cohorts of {years}; their F is set by adapt.oldest_ratio.")
    if settings.untuned:
        notes.append("This run is untuned: the last years rest on the assumed F alone, and have no standard errors.")
    return notes
