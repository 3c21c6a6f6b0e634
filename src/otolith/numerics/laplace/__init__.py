"""Random-effects models by the Laplace approximation, with exact gradients and no compiler.

`LaplaceModel` takes a model written as one term per year. `Term`, `Use` and `Marginal` are the general form beneath it.
"""

from otolith.numerics.laplace.model import LaplaceModel, YearlyFit, normal_nll
from otolith.numerics.parameters import Parameter

__all__ = ["LaplaceModel", "Parameter", "YearlyFit", "normal_nll"]
