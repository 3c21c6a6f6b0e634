"""The delay-difference model's public face."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from otolith.data import AgeTable, BiomassSeries, Dataset, Stock
from otolith.data.rescaling import with_mortality_times
from otolith.errors import NotApplicableError
from otolith.models.base import Design, Model, Run, with_new_errors
from otolith.models.delay_difference import series, simulation
from otolith.models.delay_difference.borrowed import history
from otolith.models.delay_difference.checks import own_faults
from otolith.models.delay_difference.estimation import solve
from otolith.models.delay_difference.inputs import Inputs, build
from otolith.models.delay_difference.outputs import as_fit
from otolith.models.delay_difference.settings import DelayDifferenceSettings
from otolith.results import CONVERGED, Exhibit, Fit, Simulation
from otolith.results.plausibility import common_faults, failing


class DelayDifference(DelayDifferenceSettings):
    """B_t = (1 + ρ) s_t−1 B_t−1 − ρ s_t−1 s_t−2 B_t−2 + R_t − ρω s_t−1 R_t−1, observed as an index λB_t.

    A fit's `model` has the biology, and each setting left at 'auto', filled in as it was used.
    """

    name: ClassVar[str] = "delay-difference"
    title: ClassVar[str] = "Delay-difference biomass model (Kimura, Balsiger & Ito 1996)"
    variance_families: ClassVar[tuple[str, ...]] = ("process_variance", "measurement_variance", "log_variance")
    design: ClassVar[type[Design] | None] = simulation.DelayDifferenceDesign
    likelihood_has_jacobian: ClassVar[bool] = True
    format_1_defaults: ClassVar[Mapping[str, Any]] = {"collapse": "plain", "initial_f": 0.0}

    def prepare(self, data: Dataset) -> BiomassSeries:
        prepared = series.prepare(data, self)
        build(self._completed(prepared, lenient=True), prepared)
        return prepared

    def _completed(self, data: BiomassSeries, lenient: bool) -> Self:
        """With the open settings filled in and, if `lenient`, without the fixed parameters of absent indices."""
        names = {f"{survey.name}]" for survey in data.surveys} | {""}
        fixed = {key: value for key, value in self.fixed.items() if not lenient or key.partition("[")[2] in names}
        priors = {key: value for key, value in self.priors.items() if not lenient or key.partition("[")[2] in names}
        if not lenient:
            series.refuse_unknown_indices(data, self)
        chosen = series.choices(data, self)
        initial_f = self.initial_f
        if initial_f is None:
            borrowed = chosen["scale"] == "cohort-analysis" and not self.virgin
            initial_f = float(np.nan_to_num(history(data, "f")[0])) if borrowed else 0.0
        return self.replace(fixed=fixed, priors=priors, initial_f=initial_f, **chosen, **series.biology(data, self))

    def fit(self, data: Dataset) -> Fit:
        fit = super().fit(data)
        if not fit.at_optimum or not (faults := own_faults(fit)):
            return fit
        return failing(fit, [*faults, *common_faults(fit)])

    def _fit(self, data: Dataset, how: Run) -> Fit:
        assert isinstance(data, BiomassSeries)
        refit = how.start is not None
        settings = self._completed(data, lenient=refit)
        inputs = build(settings, data)
        fit = as_fit(settings, data, inputs, solve(inputs, how), how)
        if refit or not (self.ratio_profile and self.method == "kalman" and how.errors and fit.estimates):
            return fit
        return replace(fit, exhibits={**fit.exhibits, "ratio_profile": _profile_exhibit(self.profile_ratio(fit))})

    def profile_ratio(self, fit: Fit, ratios: Iterable[float] | None = None) -> pd.DataFrame:
        """Refit by eq. 10 at each ratio of process to measurement variance: by default, a range about the fit's."""
        if "variance_ratio" not in fit.statistics or fit.model.method != "kalman":
            raise NotApplicableError(
                "A variance ratio is profiled from a delay-difference fit with method='kalman' and errors='normal'."
            )
        if ratios is None:
            ratios = fit.statistics["variance_ratio"] * np.logspace(-3, 3, 13)
        fixed = {name: value for name, value in fit.model.fixed.items() if "variance" not in name}
        model = fit.model.replace(measurement_variance=None, process_variance=None, recruitment_cv=None, fixed=fixed)
        rows = []
        for ratio in map(float, ratios):
            refit = model.replace(variance_ratio=ratio).run(fit.data, Run(start=fit, errors=False))
            row = {"variance_ratio": ratio, "status": refit.status, "log_likelihood": refit.log_likelihood}
            row["last_biomass"] = refit.trajectories["biomass"].estimate[-1] if refit.trajectories else np.nan
            rows.append(row | {name: estimate.estimate for name, estimate in refit.estimates.items()})
        return pd.DataFrame(rows)

    def with_mortality_times(self, factor: float, data: Dataset) -> tuple[Model, Dataset]:
        if isinstance(data, BiomassSeries) and data.biology and self.scale != "own":
            raise NotApplicableError(f"{self.name} borrows its scale here, from a cohort analysis with the assumed M.")
        model = self
        if self.natural_mortality is not None:
            model = self.replace(natural_mortality=factor * self.natural_mortality)
        if isinstance(data, Stock):
            data = with_mortality_times(data, factor)
        return model, data

    def has_latent_states(self) -> bool:
        return self.method != "least-squares"

    def simulate(self, fit: Fit, rng: np.random.Generator) -> Simulation:
        inputs = _inputs(fit)
        if inputs.structure.recruitment_varies:
            return simulation.from_fit(fit, inputs, rng)
        parameters = {name: estimate.estimate for name, estimate in fit.estimates.items()}
        data = with_new_errors(fit, lambda _, shape: rng.standard_normal(shape))
        return Simulation(simulation.with_new_scale(fit, data, rng), parameters, fit.trajectories)

    def one_step_residuals(self, fit: Fit) -> dict[str, AgeTable]:
        """The filter's standardised innovations. Without process error they are the ordinary residuals."""
        inputs = _inputs(fit)
        path = inputs.path(fit.optimum["theta"])
        variances = path.variances * fit.statistics.get("mean_square_residual", 1.0)
        residuals = np.where(np.isfinite(inputs.index), path.errors / np.sqrt(variances), np.nan)
        return {
            survey.name: survey.index.with_values(AgeTable.yearly(inputs.years[0], column).on(survey.years))
            for survey, column in zip(fit.data.surveys, residuals.T, strict=True)
        }


def _inputs(fit: Fit) -> Inputs:
    if not isinstance(fit.model, DelayDifference) or not isinstance(fit.data, BiomassSeries) or not fit.at_optimum:
        raise NotApplicableError(f"This needs a converged delay-difference fit, not {fit.model.name}: {fit.status}.")
    return build(fit.model._completed(fit.data, lenient=True), fit.data)


def _profile_exhibit(profile: pd.DataFrame) -> Exhibit:
    kept = profile[profile.status == CONVERGED]
    panels = {"log-likelihood": kept.log_likelihood, "biomass in the last year": kept.last_biomass}
    table = pd.concat(
        [
            pd.DataFrame({"log10_variance_ratio": np.log10(kept.variance_ratio), "estimate": values, "panel": panel})
            for panel, values in panels.items()
        ],
        ignore_index=True,
    )
    caption = "Ratios within 1.92 of the highest log-likelihood are consistent with the data."
    if len(kept) < len(profile):
        caption += f" {len(profile) - len(kept)} of {len(profile)} refits failed and are not drawn."
    return Exhibit("Profile over the ratio of process to measurement variance", table, "lines", caption)
