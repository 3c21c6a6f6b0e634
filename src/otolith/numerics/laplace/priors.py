"""The parameters' priors as further terms of a joint density."""

from functools import lru_cache

import numpy as np

from otolith.numerics.arrays import Value, log
from otolith.numerics.laplace.marginal import Marginal
from otolith.numerics.laplace.term import Term, Use
from otolith.numerics.parameters import Parameter, Parameters, Scale
from otolith.numerics.priors import prior_nll


def prior_uses(parameters: Parameters) -> list[Use]:
    """A term must read a state, so these are given the first, and ignore it."""
    rows: dict[Term, list[tuple[float, ...]]] = {}
    for position, (item, prior) in enumerate(zip(parameters.items, parameters.priors, strict=True)):
        if prior is not None:
            rows.setdefault(_term(item.scale, prior.in_logs), []).append((position, *prior.normal))
    tables = {term: np.array(own) for term, own in rows.items()}
    return [
        Use(term, np.zeros((len(table), 1), dtype=np.intp), table[:, :1].astype(np.intp), table[:, 1:])
        for term, table in tables.items()
    ]


def with_priors(marginal: Marginal, parameters: Parameters) -> Marginal:
    if not (uses := prior_uses(parameters)):
        return marginal
    return Marginal([*marginal.uses, *uses], marginal.states, marginal.parameters, marginal.band.width + 1)


@lru_cache
def _term(scale: Scale, in_logs: bool) -> Term:
    def density(_: Value, working: Value, normal: Value) -> Value:
        value = Parameter("", 0.0, scale).symbolic(working)
        if in_logs:
            value = working if scale == "log" else log(value)
        return prior_nll(value, normal[0], normal[1])

    return Term(density, 1, 1, 2)
