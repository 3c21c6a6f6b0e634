"""The stochastic surplus production model in continuous time (Pedersen & Berg 2017)."""

from otolith.models.surplus_production.model import SurplusProduction

__all__ = ["SurplusProduction"]
