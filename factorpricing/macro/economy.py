"""What the structural models share: simulation, moments and their covariance."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from factorpricing.exceptions import SampleSizeError, warn
from factorpricing.gmm.conditional.features import Features
from factorpricing.gmm.conditional.projection import ProjectedTest, projected_test
from factorpricing.gmm.estimation.covariance import Covariance, SampleCovariance
from factorpricing.gmm.model import GMMModel, Method, Weights
from factorpricing.gmm.results import GMMResults
from factorpricing.inputs.checks import check_choice, check_count
from factorpricing.inputs.columns import as_columns
from factorpricing.inputs.frames import as_dated_pandas
from factorpricing.inputs.types import ByName, CovKwds, CovType, ErrorsAt, Frame, Seed
from factorpricing.progress import with_progress
from factorpricing.wording import listing

Paths = dict[str, np.ndarray]
CovarianceSource = Literal["model", "sample"]


class SampleCovarianceWarning(UserWarning):
    """A sample covariance is used where rare events make it unreliable."""


@dataclass(frozen=True)
class Economy(ABC):
    """A calibrated model with moments ``A(params) f_t``, for features f of the data."""

    series_names: ClassVar[tuple[str, ...]]
    moment_names: ClassVar[tuple[str, ...]]
    param_names: ClassVar[tuple[str, ...]] = ("theta",)
    baseline_count: ClassVar[int] = 2
    _has_disasters: ClassVar[bool] = True
    _lags: ClassVar[int] = 0
    _loadings_take_arrays: ClassVar[bool] = False
    _usual_nobs: ClassVar[int] = 150

    def __post_init__(self) -> None:
        for field in fields(self):
            value = np.asarray(getattr(self, field.name))
            if value.dtype.kind not in "fiu" or not np.isfinite(value).all():
                raise TypeError(
                    f"{field.name} must be finite and numeric; got {value}."
                )
            object.__setattr__(
                self, field.name, _hashable(value.astype(float).tolist())
            )
        self._check_equilibrium()

    @staticmethod
    def _require(holds: bool, reason: str) -> None:
        if not holds:
            raise ValueError(f"This calibration has no equilibrium: {reason}.")

    @abstractmethod
    def _check_equilibrium(self) -> None: ...

    @property
    def params(self) -> pd.Series:
        """The calibrated values of the parameters that `model` estimates."""
        return pd.Series({name: getattr(self, name) for name in self.param_names})

    @property
    @abstractmethod
    def bounds(self) -> np.ndarray:
        """Their bounds, one row each."""

    @abstractmethod
    def implied(self, params: ByName | None = None) -> pd.Series:
        """The quantities that ``params``, or the calibration, imply."""

    def _values(self, params: Any) -> list[float]:
        if isinstance(params, Mapping | pd.Series):
            params = [params[name] for name in self.param_names]
        values = np.ravel(self.params if params is None else params).astype(float)
        if len(values) != len(self.param_names):
            raise ValueError(
                f"params must have values for {listing(self.param_names)}."
            )
        return values.tolist()

    @abstractmethod
    def _paths(
        self, params: list[float], nobs: int, count: int, rng: np.random.Generator
    ) -> Paths:
        """Each series as an array of ``nobs`` x ``count`` independent paths."""

    @abstractmethod
    def _features(self, series: Paths) -> list[np.ndarray]:
        """The entries of f after the constant."""

    @abstractmethod
    def _loadings(self, *params: float) -> np.ndarray:
        """A, with the constant's column first."""

    @abstractmethod
    def _implied_covariance(self, series: Paths, paths: int, rng: Any) -> Any:
        """The ``moment_cov`` that the model implies for this sample."""

    def _baseline_grid(self) -> np.ndarray | None:
        return None

    def simulate(
        self, nobs: int | None = None, rng: Seed = None, eta: float = 0.0
    ) -> pd.DataFrame:
        """Draw a sample.

        Parameters
        ----------
        nobs : int, optional
            By default the length that the paper uses.
        rng : int or numpy.random.Generator, optional
            The seed.
        eta : float
            Added to the excess return, which makes the pricing moments false.

        Returns
        -------
        DataFrame
            A row for each period, in logs and decimals.
        """
        return self._sample(nobs, rng, eta)

    def _sample(
        self, nobs: int | None, rng: Any, eta: float, **options: Any
    ) -> pd.DataFrame:
        nobs = self._usual_nobs if nobs is None else check_count("nobs", nobs)
        if np.ndim(eta) or not np.isfinite(eta):
            raise ValueError(f"eta must be one finite number; got {eta!r}.")
        paths = self._paths(
            self._values(None), nobs, 1, np.random.default_rng(rng), **options
        )
        frame = pd.DataFrame({name: paths[name][:, 0] for name in self.series_names})
        return frame.assign(re=frame["re"] + eta)

    def model(
        self,
        data: Frame,
        covariance: CovarianceSource | None = None,
        *,
        paths: int = 4000,
        rng: Seed = 0,
    ) -> GMMModel:
        """A `GMMModel` with this economy's moments, bounds and baseline.

        Parameters
        ----------
        data : DataFrame
            With the columns that `simulate` gives, in logs and decimals.
        covariance : {"model", "sample"}, optional
            The moments' covariance. A sample with few disasters misjudges it badly,
            so the disaster models default to "model" and warn about "sample".
        paths : int
            The number of paths, where the model's covariance is simulated.
        rng : int or numpy.random.Generator
            Their seed, fixed by default so that the model is reproducible.

        Returns
        -------
        GMMModel
            Ready to fit.
        """
        default = "model" if self._has_disasters else "sample"
        choice = check_choice("covariance", covariance or default, ("sample", "model"))
        series = self._read(data)
        if choice == "model":
            cov = self._implied_covariance(
                series, check_count("paths", paths, 100), rng
            )
            return self._model(series, cov)
        if self._has_disasters:
            warn(
                "With the sample covariance the tests reject a true disaster model "
                "about half the time, or more. Use covariance='model'.",
                SampleCovarianceWarning,
            )
        return self._model(series, None)

    def _projection(
        self,
        data: Frame,
        covariance: CovarianceSource | None,
        draws: int,
        rng: Seed,
        cov_type: CovType | None,
        cov_kwds: CovKwds,
        **calibration: ArrayLike | None,
    ) -> ProjectedTest:
        nuisance = {
            k: values for k, values in calibration.items() if values is not None
        }
        if len(nuisance) != 1:
            raise TypeError("Name one calibrated parameter and its values: p=[...].")
        ((name, values),) = nuisance.items()
        economies = {v: replace(self, **{name: v}) for v in np.ravel(values).tolist()}
        steps = with_progress(economies.items(), len(economies), label="Covariances")
        models = {value: each.model(data, covariance) for value, each in steps}
        if (cov_type is not None or cov_kwds) and not all(
            model._estimates_covariance for model in models.values()
        ):
            raise ValueError(
                "cov_type and cov_kwds describe the sample covariance, but this test "
                "uses the model's. Pass covariance='sample' too, or leave them out."
            )
        found = projected_test(models, draws, rng, cov_type=cov_type, cov_kwds=cov_kwds)
        implied = {v: e.implied(found.tests[v].params) for v, e in economies.items()}
        extra = pd.DataFrame(implied).T.drop(
            columns=found.table.columns, errors="ignore"
        )
        return replace(found, table=found.table.join(extra).rename_axis(name))

    def _read(self, data: Any) -> Paths:
        names = list(self.series_names)
        data = as_dated_pandas(data)
        if not isinstance(data, pd.DataFrame | dict):
            raise TypeError(
                f"data must be a DataFrame with the columns {listing(names)}."
            )
        absent = [name for name in names if name not in data]
        if absent:
            raise ValueError(
                f"data lacks {listing(absent)}; it needs {listing(names)}."
            )
        columns = as_columns(pd.DataFrame(data)[names], "data", "")
        columns.refuse(
            ~np.isfinite(columns.values), "NaN or infinity", "Fill or drop it."
        )
        if len(columns.values) < len(self.moment_names) + 3:
            raise SampleSizeError(
                f"T = {len(columns.values)} is too few periods for "
                f"{len(self.moment_names)} moments."
            )
        return dict(zip(names, columns.values.T, strict=True))

    def _model(self, series: Paths, moment_cov: Any) -> GMMModel:
        features = self._features(series)
        return EconomyModel(
            self, np.column_stack([np.ones(len(features[0])), *features]), moment_cov
        )

    def _moments(self, params: np.ndarray, features: np.ndarray) -> np.ndarray:
        return features @ _loadings(self, params.tobytes()).T

    def _stacked_loadings(self, points: np.ndarray) -> np.ndarray:
        """A at each of G points, as G x k x f, if `_loadings` takes arrays."""
        if len(points) == 1:
            return _loadings(self, points.tobytes())[None]
        return np.ascontiguousarray(np.moveaxis(self._loadings(*points.T), -1, 0))

    def _simulated_covariance(
        self, params: list[float], nobs: int, paths: int, rng: np.random.Generator
    ) -> SimulatedCovariance:
        """The covariance of the features' scaled means, over samples of this length."""
        means = []
        step = max(2**18 // nobs, 1)
        starts = range(0, paths, step)
        for start in with_progress(starts, len(starts), label="Simulated covariance"):
            features = self._features(
                self._paths(params, nobs, min(step, paths - start), rng)
            )
            means.append([feature.mean(axis=0) for feature in features])
        cov = np.pad(np.cov(np.hstack(means)), (1, 0))
        return SimulatedCovariance(self, len(features[0]) * cov)


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


@functools.lru_cache(maxsize=4096)
def _loadings(economy: Economy, params: bytes) -> np.ndarray:
    # The moments and their covariance ask for the same points again and again.
    return economy._loadings(*np.frombuffer(params).tolist())


@dataclass(frozen=True, eq=False)
class SimulatedCovariance:
    """``A(params) S A(other)'``, for a simulated covariance S of the features."""

    economy: Economy
    features: np.ndarray

    def __call__(self, params: np.ndarray, data: Any, other: np.ndarray) -> np.ndarray:
        left, right = (_loadings(self.economy, at.tobytes()) for at in (params, other))
        return left @ self.features @ right.T


class EconomyModel(GMMModel):
    """The `GMMModel` of an economy, which knows the lags that its moments need."""

    def __init__(self, economy: Economy, features: np.ndarray, moment_cov: Any) -> None:
        self.economy = economy
        super().__init__(
            features,
            economy._moments,
            economy.bounds.mean(axis=1),
            economy.param_names,
            economy.bounds,
            moment_cov=moment_cov,
            baseline=range(economy.baseline_count),
            moment_names=economy.moment_names,
        )

    def fit(
        self,
        method: Method = "two-step",
        cov_type: CovType | None = None,
        cov_kwds: CovKwds = None,
        *,
        weights: Weights = None,
        start_params: ByName | None = None,
        maxiter: int = 500,
        starts: int = 6,
        tol: float = 1e-12,
        errors_at: ErrorsAt = "estimate",
    ) -> GMMResults:
        """`GMMModel.fit`, with Bartlett lags by default where the moments need them.

        Parameters
        ----------
        method, cov_type, cov_kwds, weights, start_params, maxiter, starts, tol
            As for `GMMModel.fit`.
        errors_at
            As for `GMMModel.fit`.

        Returns
        -------
        GMMResults
            The estimates, with their tests as methods.
        """
        if cov_type is None:
            # Bartlett's weights bias the covariance unless the lags grow with T.
            growth = max(self.nobs / self.economy._usual_nobs, 1.0) ** (1 / 3)
            lags = (
                round(self.economy._lags * growth) if self._estimates_covariance else 0
            )
            cov_type = "HAC" if lags else "HC0"
            cov_kwds = {"maxlags": lags, **(cov_kwds or {})} if lags else cov_kwds
        return super().fit(
            method,
            cov_type,
            cov_kwds,
            weights=weights,
            start_params=start_params,
            maxiter=maxiter,
            starts=starts,
            tol=tol,
            errors_at=errors_at,
        )

    def _baseline_grid(self) -> np.ndarray | None:
        return self.economy._baseline_grid()

    def _as_features(self, cov: Covariance) -> Features | None:
        if not self.economy._loadings_take_arrays:
            return None
        if isinstance(cov, SampleCovariance):
            long_run = cov.long_run(self.sample)
        elif isinstance(cov.source, SimulatedCovariance):
            long_run = cov.source.features
        else:
            return None
        mean = np.mean(self.sample, axis=0)
        return Features(self.economy._stacked_loadings, mean, long_run)
