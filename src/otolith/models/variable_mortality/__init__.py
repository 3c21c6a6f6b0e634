"""Cohorts with known catches and a natural mortality that varies from year to year."""

from otolith.models.variable_mortality.model import VariableMortality

__all__ = ["VariableMortality"]
