"""The form for real stocks: M at age, a mid-year catch, a plus group, survey year effects, and an anchor on F."""

from otolith.models.variable_mortality.anchored.checks import SCALE_FROM, judge
from otolith.models.variable_mortality.anchored.density import marginal_of
from otolith.models.variable_mortality.anchored.estimation import starting_parameters
from otolith.models.variable_mortality.anchored.inputs import inputs_of
from otolith.models.variable_mortality.anchored.outputs import with_results
from otolith.models.variable_mortality.anchored.simulation import simulate_stock

__all__ = ["SCALE_FROM", "inputs_of", "judge", "marginal_of", "simulate_stock", "starting_parameters", "with_results"]
