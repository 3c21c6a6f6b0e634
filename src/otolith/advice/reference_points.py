"""Per-recruit and MSY reference points, for the estimate and for each draw."""

from collections.abc import Callable

import numpy as np

from otolith.advice.equilibrium import Equilibrium, equilibrium, equilibrium_of
from otolith.advice.point_exhibits import point_exhibits
from otolith.advice.point_settings import HIGHEST_F, PointSettings
from otolith.advice.points import Point, ReferencePoints, point_label
from otolith.advice.stock_recruit import Curve
from otolith.numerics.arrays import Array
from otolith.numerics.roots import last_true
from otolith.results import Fit
from otolith.results.formatting import figure

_GRID = np.append(0.0, np.geomspace(0.01, HIGHEST_F, 16))


def _slope(function: Callable[[Array], Array], f: Array) -> Array:
    return (function(f + 1e-7) - function(f)) / 1e-7


def _per_recruit_points(steady: Equilibrium, settings: PointSettings) -> dict[str, Array]:
    count = len(steady.latest_f)

    def yields(f: Array) -> Array:
        return steady.per_recruit(f)[0]

    at_origin, unfished = _slope(yields, np.zeros(count)), steady.per_recruit(np.zeros(count))[1]
    found = {
        "f01": last_true(lambda f: _slope(yields, f) > 0.1 * at_origin, _GRID, count),
        "fmax": last_true(lambda f: _slope(yields, f) > 0, _GRID, count),
    }
    for level in sorted({35.0, *settings.spr}):
        found[f"f{level:g}spr"] = last_true(lambda f: steady.per_recruit(f)[1] > unfished * level / 100, _GRID, count)  # noqa: B023
    return found


def _fmsy(steady: Equilibrium, curve: Curve, count: int) -> Array:
    return last_true(lambda f: _slope(lambda x: equilibrium(steady, curve, x)[0], f) > 0, _GRID, count)


def _msy_points(steady: Equilibrium, sizes: Array, f35spr: float) -> tuple[dict[str, Point], str]:
    """The points, and why the data do not determine them, if they do not."""
    if (curve := steady.curve) is None:
        return dict.fromkeys(("fmsy", "bmsy", "msy"), Point(np.nan)), "there are too few years for a curve"
    fmsy = _fmsy(steady, curve, len(steady.latest_f))
    msy, bmsy = equilibrium(steady, curve, fmsy)
    f, size = Point.of(fmsy), Point.of(bmsy)
    doubts = [
        curve.doubt,
        "equilibrium yield has no maximum" * bool(np.isnan(f.estimate)),
        "the stock cannot replace itself even unfished" * (f.estimate == 0),
        *(
            f"the {curve.name} and {rival.name} curves fit equally well, "
            f"with Fmsy {figure(f.estimate)} and {figure(other)}"
            for rival in steady.rivals
            if not 0.8 * f.estimate < (other := float(_fmsy(steady, rival, 1)[0])) < 1.25 * f.estimate
        ),
        "the interval of Fmsy spans more than a factor of 3" * (not f.high < 3 * f.low),
        f"Fmsy ({figure(f.estimate)}) is over 1.5 times F35%SPR" * (f.estimate > 1.5 * f35spr),
        f"Bmsy ({figure(size.estimate)}) is over 3 times any stock seen" * bool(size.estimate > 3 * np.nanmax(sizes)),
    ]
    return {"fmsy": f, "bmsy": size, "msy": Point.of(msy)}, next(filter(None, doubts), "")


def reference_points(fit: Fit, settings: PointSettings) -> ReferencePoints:
    """Agreed points take precedence over estimated ones."""
    steady = equilibrium_of(fit, settings)
    sizes = fit.trajectories[steady.size].estimate
    points = {name: Point.of(draws) for name, draws in _per_recruit_points(steady, settings).items()}
    basis = {name: f"leaves {name[1:-3]}% of the unfished stock per recruit" for name in points}
    basis["f01"] = "yield per recruit rises a tenth as fast as at F = 0"
    basis["fmax"] = (
        "the highest yield per recruit"
        if np.isfinite(points["fmax"].estimate)
        else f"none exists: yield per recruit rises up to F = {HIGHEST_F:g}"
    )
    msy, doubt = _msy_points(steady, sizes, points["f35spr"].estimate)
    curve = f"equilibrium with {steady.curve.name} recruitment" if steady.curve else "no curve"
    points, basis = points | msy, basis | dict.fromkeys(msy, f"{curve}; not determined" if doubt else curve)
    warnings = []
    proxy = next((name for name in ("f35spr", "f01") if np.isfinite(points[name].estimate)), "f35spr")
    if doubt:
        instead = (
            ""
            if settings.fmsy
            else f" The harvest rule uses {point_label(proxy)} as a proxy; set advice.fmsy to an agreed value."
        )
        warnings.append(f"The data do not determine Fmsy, Bmsy and MSY: {doubt}.{instead}")
    if settings.fmsy:
        points |= {"fmsy_estimated": points["fmsy"], "fmsy": Point(settings.fmsy)}
        basis |= {"fmsy_estimated": basis["fmsy"], "fmsy": "agreed"}
    lowest = float(sizes[sizes > 0].min())
    blim = settings.blim or min(lowest, settings.btrigger or np.inf)
    points |= {"blim": Point(blim), "btrigger": Point(settings.btrigger or 1.4 * blim)}
    basis["blim"] = "agreed" if settings.blim else "provisional: the lowest stock size estimated"
    basis["btrigger"] = "agreed" if settings.btrigger else "provisional: 1.4 times Blim"
    if not (settings.blim and settings.btrigger):
        warnings.append("Blim or Btrigger is provisional. Set advice.blim and advice.btrigger to the agreed values.")
    target = "fmsy" if settings.fmsy or not doubt else proxy
    return ReferencePoints(
        points,
        basis,
        target,
        "btrigger" if doubt or settings.btrigger else "bmsy",
        warnings,
        agreed=frozenset(name for name in basis if basis[name] == "agreed"),
        undetermined={name: doubt for name in basis if basis[name].endswith("not determined")},
        curve=steady.curve,
        lag=steady.lag,
        exhibits=point_exhibits(steady, points),
    )
