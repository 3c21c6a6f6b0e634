"""B/Bmsy and F/Fmsy, by which a surplus production fit is judged."""

UNDEFINED = (
    "The stochastic Bmsy and Fmsy are undefined: the noise in biomass is so large against the stock's growth that "
    "their formulas turn negative. So there is no status or advice. Add a prior on r or sdb, or set "
    "surplus-production.reference_points=deterministic."
)
RATIOS = {"b_over_bmsy": "B/Bmsy", "f_over_fmsy": "F/Fmsy"}
