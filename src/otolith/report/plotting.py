"""The report's figures as Matplotlib figures, for `Fit.plot` and `Assessment.plot`."""

from collections.abc import Iterator, Mapping
from typing import Any

from matplotlib.figure import Figure

from otolith.advice import Advice
from otolith.comparison import Comparison, sensitivity
from otolith.diagnostics import Finding
from otolith.errors import InputError, NotApplicableError, suggest
from otolith.evaluation import Evaluation
from otolith.frameworks import FRAMEWORKS, advise, diagnose, framework_of
from otolith.outcomes import Outcome, Record
from otolith.report import plots
from otolith.report.canvas import for_restyling
from otolith.report.comparison_page import comparison_plots
from otolith.report.evaluation_page import evaluation_plots
from otolith.report.plots import Plot, exhibit_plots
from otolith.results import Fit
from otolith.results.patterns import pattern_exhibits
from otolith.robustness import Robustness

_OF_ANY_ADVICE = {name for framework in FRAMEWORKS.values() for name in framework.figures}
_BY_DEFAULT: dict[str, dict[str, Any]] = {"retrospective": {"leave_out": False}, "leave_out": {"peels": 0}}
"""The diagnostics that run with no settings, and how to run each alone."""
_ON_REQUEST = {"hindcast_skill": "hindcast", "profile": "profile", "bootstrap": "bootstrap"}
_ALIASES = {"history": "summary", "forecast": "forecast_fans"}


def _plain(name: object) -> str:
    """A figure's file name will do for its name."""
    if not isinstance(name, str):
        raise InputError(f'Give the name of a figure, such as "residuals", not a {type(name).__name__}.')
    return name.removeprefix("figures/").removesuffix(".png")


def plot_fit(fit: Fit, name: str, advice: Advice | None, diagnostics: Mapping[str, Finding] | None) -> Figure:
    """What is not given comes from the fit's assessment, and failing that is worked out with default settings."""
    name = _plain(name).removeprefix(f"{fit.model.name}_")
    name = _ALIASES.get(name, name)
    if not isinstance(advice, Advice | None) or not isinstance(diagnostics, Mapping | None):
        raise InputError("advice is what otolith.advise returns, and diagnostics what otolith.diagnose does.")
    assessed: Outcome = Outcome(fit) if fit.record is None else fit.record.outcomes[fit.model.name]
    advice, diagnostics = advice or assessed.advice, diagnostics or assessed.diagnostics or {}
    if advice is None and name in _OF_ANY_ADVICE and name not in fit.exhibits:
        if assessed.no_advice:
            raise NotApplicableError(f"There is no '{name}' figure without advice. {assessed.no_advice}")
        advice = advise(fit)
    if name in _BY_DEFAULT and name not in diagnostics:
        diagnostics = {**diagnostics, **diagnose(fit, jobs=1, residuals=False, assumptions=False, **_BY_DEFAULT[name])}
    known: list[str] = []
    for group in _groups(fit, advice, diagnostics, assessed.robustness):
        if name in group:
            return for_restyling(group[name].draw)
        known += group
    raise _missing(fit, name, known, advice, diagnostics)


def _groups(
    fit: Fit, advice: Advice | None, diagnostics: Mapping[str, Finding], robustness: Robustness | None
) -> Iterator[dict[str, Plot]]:
    """Those that take one-step residuals come last, so that they are worked out only if need be."""
    yield plots.history_plots(fit, advice, robustness)
    yield exhibit_plots(robustness.exhibits if robustness else {}, fit.units)
    yield plots.fit_plots(fit) | plots.f_plots(fit) | exhibit_plots(fit.exhibits, fit.units)
    yield exhibit_plots(advice.exhibits if advice else {}, fit.units)
    for finding in diagnostics.values():
        yield exhibit_plots(finding.exhibits, fit.units)
    yield plots.data_plots(fit.data)
    yield plots.residual_plots(fit) | exhibit_plots(pattern_exhibits(fit), fit.units)


def _missing(
    fit: Fit, name: str, known: list[str], advice: Advice | None, diagnostics: Mapping[str, Finding]
) -> InputError:
    text = f"This {fit.model.name} fit has no figure '{name}'."
    if (finding := diagnostics.get(_ON_REQUEST.get(name, name))) is not None:
        return NotApplicableError(f"{text} {finding.skipped or ' '.join(check.text for check in finding.checks)}")
    if name in _ON_REQUEST:
        return NotApplicableError(f"{text} Give diagnostics=otolith.diagnose(fit, {_ON_REQUEST[name]}=...).")
    if not fit.converged:
        text += f" Its status is: {fit.status}."
    elif advice is None and fit.terminal is not None:
        known = [*known, *framework_of(fit).figures]
    names = list(dict.fromkeys([*known, *(_BY_DEFAULT if fit.at_optimum else ())]))
    hint = suggest(name, names)
    return InputError(f"{text} {hint}" if hint.startswith("Choose") else f"{text} {hint} It has: {', '.join(names)}.")


def _one_of(own: Mapping[str, Plot], name: str, owner: str) -> Figure:
    name = _plain(name)
    if name not in own:
        raise InputError(f"This {owner} has no figure '{name}'. {suggest(name, own)}")
    return for_restyling(own[name].draw)


def plot_comparison(done: Comparison, name: str) -> Figure:
    return _one_of(comparison_plots(done), name, "comparison")


def plot_evaluation(done: Evaluation, name: str) -> Figure:
    return _one_of(evaluation_plots(done), name, "evaluation")


def plot_record(record: Record, name: str) -> Figure:
    """A name that is neither the whole assessment's nor begins with a model's is the lead's."""
    name = _plain(name)
    if name.startswith("sensitivity_") and (variants := sensitivity(record)) is not None:
        return plot_comparison(variants, name.removeprefix("sensitivity_"))
    own = plots.data_plots(record.data) | exhibit_plots(record.exhibits, record.outcomes[record.lead].fit.units)
    if name in own:
        return for_restyling(own[name].draw)
    model = next((model for model in record.outcomes if name.startswith(f"{model}_")), record.lead)
    return record.outcomes[model].fit.plot(name)
