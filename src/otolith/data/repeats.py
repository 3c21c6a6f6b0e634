"""Surveys that copy one another, as versions and parts of one survey do when a file keeps them all."""

from itertools import combinations

import numpy as np

from otolith.data.dataset import Dataset
from otolith.data.headings import MASS_UNITS, words
from otolith.data.survey import Survey
from otolith.errors import first_few

_FEWEST_VALUES = 5
_SAME_TO_WITHIN = 1e-3
_ROUNDED_TO_WITHIN = 0.05


def repeated_surveys(data: Dataset) -> dict[str, str]:
    """Each survey that copies an earlier one at some age, in any units, and the one that it copies."""
    repeats: dict[str, str] = {}
    for earlier, later in combinations(data.surveys, 2):
        if later.name not in repeats and earlier.by_age == later.by_age and _copies(earlier, later):
            repeats[later.name] = earlier.name
    return repeats


def _copies(earlier: Survey, later: Survey) -> bool:
    """Names that differ only in their unit, as B_g and B_kg, excuse the rounding of the larger unit."""
    names = [[word for word in words(survey.name) if word not in MASS_UNITS] for survey in (earlier, later)]
    for ours, theirs in zip(earlier.index.values.T, later.index.on(earlier.years, earlier.ages).T, strict=True):
        both = (ours > 0) & (theirs > 0)
        if len(np.unique(ours[both])) < _FEWEST_VALUES:
            continue
        ratios = np.log(theirs[both] / ours[both])
        if np.ptp(ratios) < _SAME_TO_WITHIN:
            return True
        if names[0] == names[1] and np.median(np.abs(ratios - np.median(ratios))) < _ROUNDED_TO_WITHIN:
            return True
    return False


def in_words(repeats: dict[str, str]) -> str:
    return first_few([f"'{later}' repeats '{earlier}'" for later, earlier in repeats.items()], 6)
