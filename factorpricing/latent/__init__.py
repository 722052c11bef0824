"""Premia that do not depend on which other factors a model has."""

from factorpricing.latent.mimicking import MimickingModel, MimickingResults
from factorpricing.latent.model import ThreePassModel
from factorpricing.latent.results import ThreePassResults

__all__ = ["MimickingModel", "MimickingResults", "ThreePassModel", "ThreePassResults"]
