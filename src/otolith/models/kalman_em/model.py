"""The kalman-em model."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from otolith.data import AgeTable, Dataset, Stock
from otolith.errors import NotApplicableError
from otolith.models.base import Design, Run
from otolith.models.kalman_em import requirements, simulation
from otolith.models.kalman_em.design import KalmanDesign
from otolith.models.kalman_em.estimation import restore, search
from otolith.models.kalman_em.inputs import Inputs
from otolith.models.kalman_em.outputs import by_source, to_fit
from otolith.models.kalman_em.settings import USUAL_ANCHOR_CV, KalmanSettings
from otolith.results import Fit, Simulation


class KalmanEM(KalmanSettings):
    """Numbers at age as the hidden state of a Gaussian model, with parameters by maximum likelihood.

    N(a+1, t+1) = [N(a, t) − C(a, t)] exp(−M) + w,  w ~ N(0, Q)
    y(t) = H(t) N(t) + v,                            v ~ N(0, R)

    The observations y are surveys, and also the catch when `form` is "observation".
    """

    name: ClassVar[str] = "kalman-em"
    title: ClassVar[str] = "Kalman smoother and EM for catch at age (Mendelssohn 1988)"
    variance_families: ClassVar[tuple[str, ...]] = (
        "process_sd",
        "observation_sd",
        "recruitment_sd",
        *("trend_sd", "seasonal_sd", "irregular_sd"),
        *("exploitation_sd", "exploitation_seasonal_sd", "exploitation_irregular_sd"),
    )
    design: ClassVar[type[Design]] = KalmanDesign
    format_1_defaults: ClassVar[Mapping[str, Any]] = {"anchor_ratio": 1.0, "anchor_cv": USUAL_ANCHOR_CV}

    def is_penalised(self) -> bool:
        """By its anchor and its shrinkage."""
        return True

    def prepare(self, data: Dataset) -> Stock:
        stock = requirements.prepare(self, self._stock(data))
        with np.errstate(all="ignore"):
            Inputs(self, stock).check_anchor()
        return stock

    def _fit(self, data: Dataset, how: Run) -> Fit:
        model = self
        if self.anchor_cv == "auto" and self.anchor is None and how.start and "anchor_cv" in how.start.estimates:
            model = self.replace(anchor_cv=USUAL_ANCHOR_CV)  # a profile over a catchability keeps its fit's anchor
        return to_fit(search(Inputs(model, self._stock(data)), how), errors=how.errors)

    def simulate(self, fit: Fit, rng: np.random.Generator) -> Simulation:
        """New data like `fit.data`, from a stock drawn from the fit's smoothing distribution."""
        with np.errstate(all="ignore"):
            return simulation.simulate(_solved(fit), rng)

    def one_step_residuals(self, fit: Fit) -> Mapping[str, AgeTable]:
        """The filter's standardised innovations, taken by year, then source (the catch last), then age."""
        if self.method == "least-squares":
            raise NotApplicableError("Least squares treats the numbers as parameters, so it predicts no observation.")
        with np.errstate(all="ignore"):
            likelihood, values = restore(_solved(fit))
            return by_source(likelihood.inputs, likelihood.filter(values).residuals)


def _solved(fit: Fit) -> Fit:
    if not fit.optimum or not np.isfinite(fit.optimum["dispersion"]).all():
        raise NotApplicableError(f"The fit has no estimates to work from: {fit.status}.")
    return fit
