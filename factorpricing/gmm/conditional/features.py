"""Moments that are loadings times fixed features of the data.

If ``g_t(params) = A(params) f_t``, the mean is ``A fbar`` and the covariance between
two points is ``A(a) S A(b)'``. The data are then summarised once, by fbar and S, and
many points are evaluated together at a cost that does not grow with T.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from factorpricing.gmm.estimation.covariance import Covariance


@dataclass(frozen=True)
class Features:
    """The features' ``mean`` and long-run ``cov``, with the loadings on them.

    ``loadings`` maps G x p points to the G x k x f matrices A.
    """

    loadings: Callable[[np.ndarray], np.ndarray]
    mean: np.ndarray
    cov: np.ndarray

    def covariances(self, loadings: np.ndarray) -> np.ndarray:
        """``A S`` for each A in a stack: the moments' covariance with the features."""
        return (loadings.reshape(-1, len(self.cov)) @ self.cov).reshape(loadings.shape)


@runtime_checkable
class HasFeatures(Protocol):
    """A model that may be able to write its moments as `Features`."""

    def _as_features(self, cov: Covariance) -> Features | None: ...


def features_of(model: object, cov: Covariance) -> Features | None:
    """The model's features under the covariance ``cov``, if it has any."""
    return model._as_features(cov) if isinstance(model, HasFeatures) else None
