"""Checks of a fit, each written once against `Fit` and so available to every model that can support it."""

from otolith.diagnostics.finding import Check, Finding
from otolith.diagnostics.settings import DiagnosticsSettings

__all__ = ["Check", "DiagnosticsSettings", "Finding"]
