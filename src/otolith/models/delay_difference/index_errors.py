"""The errors of the indices: supplied, or of a size to be estimated."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otolith.data import BiomassSeries, Survey
from otolith.errors import InputError, spans
from otolith.models.delay_difference.settings import DelayDifferenceSettings
from otolith.numerics.arrays import Array


class Errors(NamedTuple):
    """By year and index, a and b in the error variance σ² (a + b × expected²)."""

    absolute: Array
    relative: Array


def index_errors(
    settings: DelayDifferenceSettings, data: BiomassSeries, seen: NDArray[np.bool_], held: list[bool], notes: list[str]
) -> tuple[Errors, NDArray[np.bool_]]:
    """Also marks the indices whose supplied errors leave no variance to estimate. `held` marks those in `fixed`."""
    rescaled = settings.measurement_variance is not None or isinstance(settings.variance_ratio, float)
    errors, supplied = Errors(np.ones(seen.shape), np.zeros(seen.shape)), np.zeros(len(held), dtype=bool)
    for j, survey in enumerate(data.surveys):
        squares = _supplied(survey, data.years, seen[:, j], survey.cv is not None or settings.in_logs)
        if squares is None:
            continue
        if settings.method == "least-squares":
            errors.absolute[:, j] = squares
        elif rescaled or held[j]:
            errors.absolute[:, j] = squares / squares[seen[:, j]].mean()
            notes.append(f"The supplied errors of '{survey.name}' only weight its years; the settings give their size.")
        else:
            supplied[j] = True
            if settings.in_logs:
                errors.absolute[:, j] = np.log1p(squares)
            elif survey.cv is not None:
                errors.absolute[:, j], errors.relative[:, j] = 0.0, squares
            else:
                errors.absolute[:, j] = squares
    return errors, supplied


def _supplied(survey: Survey, years: range, seen: NDArray[np.bool_], relative: bool) -> Array | None:
    """Squared CVs or standard errors, with their mean in the years without an index; None if none were supplied."""
    errors = survey.errors(relative=relative)
    if errors is None or np.isnan(errors).all():
        return None
    values = survey.index.with_values(errors).on(years)[:, 0]
    if (lacking := seen & ~(values > 0)).any():
        raise InputError(
            f"{survey.place} has no cv or se above zero for {spans(np.array(years)[lacking])}. Give one for every "
            "value, or for none."
        )
    return np.where(values > 0, values**2, (values[seen] ** 2).mean())
