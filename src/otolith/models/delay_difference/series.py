"""From a biomass series or an age-structured stock to the data and biology that the model fits."""

from dataclasses import replace

import numpy as np

from otolith.biology.growth import fit_growth
from otolith.data import BiomassSeries, Dataset, Stock
from otolith.errors import InputError, spans
from otolith.models.delay_difference.collapse import collapse
from otolith.models.delay_difference.settings import DelayDifferenceSettings
from otolith.settings import SettingError


def prepare(data: Dataset, settings: DelayDifferenceSettings) -> BiomassSeries:
    if isinstance(data, Stock):
        data = collapse(data, settings)
    if not isinstance(data, BiomassSeries):
        raise InputError(f"delay-difference needs catches, and '{data.name}' has none. Add a 'catch' column.")
    return _aligned(data)


def biology(data: BiomassSeries, settings: DelayDifferenceSettings) -> dict[str, float]:
    """The four biological settings: as set, else fitted to `weights`, else as the data carry them."""
    values = {"omega": 0.0, "recruitment_age": 1, **data.biology}
    if settings.weights is not None:
        growth = fit_growth(np.array(settings.weights), settings.rho, settings.omega)
        values |= {"rho": growth.rho, "omega": growth.omega}
    values |= settings.model_dump(include={"natural_mortality", "rho", "omega", "recruitment_age"}, exclude_none=True)
    growth_hint = "delay-difference.rho (1 is linear growth in weight) or delay-difference.weights"
    if "natural_mortality" not in values:
        also = f", and {growth_hint}" if "rho" not in values else ""
        raise InputError(
            f"delay-difference needs natural mortality, which '{data.name}' does not give. Set "
            f"delay-difference.natural_mortality{also}."
        )
    if "rho" not in values:
        raise InputError(f"delay-difference needs growth, which '{data.name}' does not give. Set {growth_hint}.")
    if values["rho"] >= np.exp(values["natural_mortality"]):
        raise SettingError(
            "rho",
            f"growth at {values['rho']:g} outruns natural mortality, so an unfished stock would grow without limit. "
            f"It must be below exp(M) = {np.exp(values['natural_mortality']):.4g}.",
        )
    return values


def _aligned(data: BiomassSeries) -> BiomassSeries:
    """An unbroken catch, and indices from its first year to the year after its last."""
    years = np.array(data.catch.years)
    known = years[np.isfinite(data.catch.values[:, 0])]
    if not known.size:
        raise InputError(f"delay-difference needs catches, but every catch of '{data.name}' is missing.")
    span = range(known[0], known[-1] + 1)
    if gaps := sorted(set(span) - set(known)):
        raise InputError(
            f"{data.catch.place(gaps[0]) or data.name}: delay-difference needs every year's catch, but there is none "
            f"for {spans(gaps)}. Fill it in (0 if nothing was caught), or set data.first_year={gaps[-1] + 1} or "
            f"data.last_year={gaps[0] - 1}."
        )
    notes, surveys = [], []
    if outside := set(years) - set(span) - {span.stop}:
        notes.append(f"The catch is missing in {spans(outside)}, so the model covers {spans(span)}.")
    for survey in data.surveys:
        if survey.by_age:
            raise InputError(f"{survey.place} is by age, but an index of biomass has one value a year.")
        seen = set(np.array(survey.years)[np.isfinite(survey.index.values[:, 0])])
        usable = seen & {*span, span.stop}
        if seen - usable:
            notes.append(f"'{survey.name}' is left out in {spans(seen - usable)}, beyond the years with catch.")
        if (survey.index.on(sorted(usable)) > 0).any():
            surveys.append(survey.cut(range(span.start, span.stop + (span.stop in usable))))
        else:
            notes.append(f"'{survey.name}' is left out: it has no value above zero in the years with catch.")
    if not surveys:
        raise InputError(" ".join([f"delay-difference needs an index of biomass, and '{data.name}' has none.", *notes]))
    return replace(data, catch=data.catch.cut(span), surveys=tuple(surveys), warnings=(*data.warnings, *notes))
