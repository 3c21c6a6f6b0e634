"""The parameters and their starting values."""

from otolith.models.base import Run
from otolith.models.variable_mortality.anchored.inputs import Inputs
from otolith.models.variable_mortality.estimation import mortality_parameters
from otolith.models.variable_mortality.settings import VariableMortalitySettings
from otolith.numerics.parameters import Parameter, ParameterFacts, Parameters

ESCAPEMENT = ParameterFacts("escapement")


def year_effect_name(survey: str) -> str:
    return f"year_effect_sd[{survey}]"


def _year_effect_sd(survey: str) -> Parameter:
    facts = ParameterFacts("year_effect_sd", {survey: ()})
    return Parameter(year_effect_name(survey), 0.2, "log", 0.01, 5.0, dispersion=True, facts=facts)


def starting_parameters(
    inputs: Inputs, settings: VariableMortalitySettings, mortality: str, how: Run
) -> tuple[Parameters, dict[int, float]]:
    """The parameters in the order that `density` expects, and the survivors of any cohorts that `fixed` holds.

    An SD that few catches inform is held.
    """
    fished = inputs.fished
    oldest_fished = fished[:, inputs.true_ages - 1]
    tied = oldest_fished.sum()
    plus_tied = (oldest_fished & fished[:, -1]).sum() if inputs.plus_group else 0
    parameters = Parameters(
        [
            *mortality_parameters(inputs.m_level, settings),
            Parameter("oldest_f_ratio", 1.0, "log"),
            Parameter("oldest_f_sd", 0.3, "log", 0.1, 1.0, fixed=tied < 5, dispersion=True),
            Parameter("plus_group_f_sd", 0.3, "log", 0.2, 3.0, fixed=plus_tied < 5, dispersion=True),
            *inputs.catchabilities,
            *(_year_effect_sd(survey.name) for survey in inputs.surveys if survey.layout.year_effect),
        ]
    )
    if mortality == "table":
        parameters = parameters.fixing({"natural_mortality": inputs.m_level})
    everything = Parameters([*parameters.items, *(Parameter(label, 1.0, "log") for label in inputs.labels)])
    everything = everything.fixing(how.applicable(settings.fixed, everything))
    sizes = everything.items[len(parameters) :]
    held = {cohort: size.start for cohort, size in enumerate(sizes) if size.fixed}
    return Parameters(everything.items[: len(parameters)]), held
