"""ADAPT: cohort analysis calibrated by least squares (Gavaris 1988)."""

from otolith.models.adapt.custom import ObservationSet
from otolith.models.adapt.model import Adapt

__all__ = ["Adapt", "ObservationSet"]
