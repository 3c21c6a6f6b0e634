"""Spawning biomass."""

from otolith.numerics.arrays import Value, exp


def spawning_biomass_at_age(
    numbers: Value, f: Value, m: Value, mature_weight: Value, f_before: Value, m_before: Value
) -> Value:
    """N × maturity × weight × exp(−pF F − pM M). Its sum over ages is SSB."""
    return numbers * mature_weight * exp(-f_before * f - m_before * m)
