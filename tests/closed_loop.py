"""Short closed-loop runs on the simulated whiting."""

import otolith

NOTHING_RANDOM = ["state", "recruitment", "survival", "biology", "observation"]
POINTS = {"fmsy": 0.35, "blim": 70_000, "btrigger": 100_000, "msy_replicates": 100}


def evaluated(data, model=None, /, advice=POINTS, procedure=None, **evaluation):
    """Given a fit, its reference points are remembered from one call to the next."""
    sections = {"advice": advice, "evaluation": evaluation}
    return otolith.evaluate(data, model, procedure=procedure, settings=sections, jobs=1)
