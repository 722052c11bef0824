"""Linear stochastic discount factors."""

from factorpricing.sdf.distances import DistanceInterval
from factorpricing.sdf.identification import Identification
from factorpricing.sdf.model import SDFModel
from factorpricing.sdf.reduction import Reduction
from factorpricing.sdf.results import SDFResults
from factorpricing.sdf.screening import Screening

__all__ = [
    "DistanceInterval",
    "Identification",
    "Reduction",
    "SDFModel",
    "SDFResults",
    "Screening",
]
