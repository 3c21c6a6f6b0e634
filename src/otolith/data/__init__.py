"""Catches, surveys and biology: labelled by year and age, validated, immutable."""

from otolith.data.dataset import CATCH, Dataset
from otolith.data.fleets import Fleet
from otolith.data.series import BiomassSeries, Indicators
from otolith.data.stock import Stock
from otolith.data.survey import Survey
from otolith.data.table import ALL_AGES, AgeTable

__all__ = ["ALL_AGES", "CATCH", "AgeTable", "BiomassSeries", "Dataset", "Fleet", "Indicators", "Stock", "Survey"]
