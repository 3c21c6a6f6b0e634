"""A truth whose natural mortality is not the assessment's."""

from dataclasses import replace

from otolith.advice.advice import refusal
from otolith.data import Stock
from otolith.errors import NotApplicableError
from otolith.evaluation.settings import EvaluationSettings
from otolith.results import BiomassState, Fit, ProductionState
from otolith.settings import SettingError


def with_true_m(fit: Fit, settings: EvaluationSettings) -> Fit:
    """Another M means another history, so the model is fitted again."""
    for name in ("true_m", "future_m"):
        if getattr(settings, name) != 1 and isinstance(fit.terminal, ProductionState):
            raise SettingError(f"evaluation.{name}", f"{fit.model.name} has no M. Use recruitment_multiplier.")
    if settings.true_m == 1:
        return fit
    if isinstance(fit.terminal, BiomassState):
        if fit.scale_from:
            raise SettingError("evaluation.true_m", f"{fit.model.name} borrows its scale here. Use a model with ages.")
        truth = fit.model.replace(natural_mortality=settings.true_m * fit.terminal.natural_mortality).fit(fit.data)
    else:
        assert isinstance(fit.data, Stock)
        if (table := fit.data.tables.get("natural_mortality")) is None or "natural_mortality" in fit.estimates:
            raise SettingError("evaluation.true_m", f"{fit.model.name} estimates M here. Use future_m.")
        tables = {**fit.data.tables, "natural_mortality": table.with_values(table.values * settings.true_m)}
        truth = fit.model.fit(replace(fit.data, tables=tables))
    if reason := refusal(truth):
        raise NotApplicableError(f"With {settings.true_m:g} times M there is no operating model. {reason}")
    return truth
