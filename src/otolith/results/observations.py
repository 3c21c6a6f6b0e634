"""A series of the data beside what a fit predicts of it."""

from dataclasses import dataclass

import numpy as np

from otolith.data import AgeTable
from otolith.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Observations:
    """One series of the data beside the model's view of it. Arrays have the shape of `observed.values`.

    Attributes:
        observed: as in the data, but NaN where the fit did not use a value.
        predicted: on the scale of the data, and also where `observed` is NaN, for hindcasts.
        sd: the standard deviation of an observation's error, in logs if `log`.
        log: whether the model fits the logarithms of the values.
        times: of each value, if the model fits them at their own times. The columns are then a year's values in order.
    """

    observed: AgeTable
    predicted: Array
    sd: Array | float
    log: bool = True
    times: Array | None = None

    @property
    def residual(self) -> Array:
        """Observed minus predicted, in logs if `log`, and not standardised."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.log:
                return np.log(self.observed.values / self.predicted)
            return self.observed.values - self.predicted

    @property
    def standardised(self) -> Array:
        """The residual over the standard deviation of the error."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.residual / self.sd
