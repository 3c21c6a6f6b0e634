"""Autocorrelated series, and the error between the F that is intended and the F that results."""

from dataclasses import dataclass

import numpy as np

from otolith.numerics.arrays import Array


def autocorrelated(normal: Array, correlation: Array | float) -> Array:
    """Stationary AR(1) series of unit variance, from standard normal draws by year and replicate."""
    series = normal * np.sqrt(1 - np.square(correlation))
    series[0] = normal[0]  # the first year inherits no variance, so it needs all of its own
    for year in range(1, len(series)):
        series[year] += correlation * series[year - 1]
    return series


@dataclass(frozen=True)
class AdviceError:
    """How far the F that results departs from the F that the rule intends. The defaults are ICES's.

    Attributes:
        f_cv: the standard deviation of each year's innovation in log F, not of the error itself.
        f_phi: the autocorrelation of the error in log F.
        ssb_cv: the standard deviation of the log of the SSB that the rule sees.
    """

    f_cv: float = 0.212
    f_phi: float = 0.423
    ssb_cv: float = 0.0

    def f_factors(self, normal: Array) -> Array:
        """Realised over intended F, from standard normal draws by year and replicate."""
        sd = self.f_cv / np.sqrt(1 - self.f_phi**2)
        return np.exp(sd * autocorrelated(normal, self.f_phi))

    def ssb_factors(self, normal: Array) -> Array:
        """The SSB that the rule sees over the true SSB, from standard normal draws."""
        return np.exp(self.ssb_cv * normal)


NO_ERROR = AdviceError(f_cv=0.0, f_phi=0.0, ssb_cv=0.0)
