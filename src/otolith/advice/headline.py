"""What the headline says in every framework."""

RISK_LIMIT = 5.0
"""The customary limit on the risk of a stock below Blim, in %."""


def risk_text(risk: float, draws: int) -> str:
    """A risk in %, as text. One that would round to 0 or 100 is given as a bound, since nothing is certain."""
    # This is the upper 95% limit on the chance of something that happened in none of the draws.
    least_seen = max(100 * (1 - 0.05 ** (1 / max(draws, 1))), 0.1)
    if risk < 0.05:
        return f"under {least_seen:.2g}%"
    if risk >= 99.95:
        return f"over {100 - least_seen:.3g}%"
    return f"{risk:.1f}%"
