"""Checks of a fit, each written once against `Fit` and so available to every model that can support it."""

from otolith.diagnostics.finding import Finding
from otolith.diagnostics.settings import DiagnosticsSettings
from otolith.diagnostics.verdict import Check, Grade, Level

__all__ = ["Check", "DiagnosticsSettings", "Finding", "Grade", "Level"]
