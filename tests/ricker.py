"""A Ricker curve through the simulated whiting's estimates, by ordinary regression of log(R/S) on S."""

import numpy as np


def spawners(fit):
    """Those whose recruits have been seen in a catch."""
    return fit.trajectories["ssb"].estimate[:-2]


def residuals_about_the_curve(fit):
    ssb = spawners(fit)
    log_ratio = np.log(fit.trajectories["recruitment"].estimate[1:-1] / ssb)
    return log_ratio - np.polyval(np.polyfit(ssb, log_ratio, 1), ssb)


def prediction_sd(fit):
    """Of log recruitment from the last SSB: the scatter about the curve, and the curve's own error there."""
    ssb, last = spawners(fit), fit.trajectories["ssb"].estimate[-1]
    leverage = (1 + (last - ssb.mean()) ** 2 / ssb.var()) / len(ssb)
    return residuals_about_the_curve(fit).std(ddof=2) * np.sqrt(1 + leverage)
