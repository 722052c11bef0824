"""The generalised method of moments, with tests that survive weak identification."""

from factorpricing.gmm.conditional import ConditionalTest
from factorpricing.gmm.conditional.projection import ProjectedTest, projected_test
from factorpricing.gmm.conditional.uncertainty import UncertaintySet
from factorpricing.gmm.model import GMMModel
from factorpricing.gmm.results import GMMResults

__all__ = [
    "ConditionalTest",
    "GMMModel",
    "GMMResults",
    "ProjectedTest",
    "UncertaintySet",
    "projected_test",
]
