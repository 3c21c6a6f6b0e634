"""The state-space assessment model of Nielsen & Berg (2014)."""

from otolith.models.state_space.model import StateSpace

__all__ = ["StateSpace"]
