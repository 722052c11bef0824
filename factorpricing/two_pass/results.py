"""The results of a two-pass fit: its public methods, which hand the work on."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Literal

import pandas as pd

from factorpricing.comparing.pairs import ModelComparison, compare_pair
from factorpricing.inference.confidence_set import ConfidenceSet
from factorpricing.inference.fieller import Jackknife
from factorpricing.inference.hypothesis import HypothesisTest, warn_of_cautions
from factorpricing.inference.long_run import LongRunCovariance
from factorpricing.inference.robust_rank import RankOptions
from factorpricing.inputs.checks import check_choice, check_level, refuse_unused
from factorpricing.inputs.types import (
    CovKwds,
    CovType,
    Dist,
    Hypothesis,
    Key,
    Matrix,
    Nuisance,
    Premium,
    RankMethod,
    Seed,
    Sigma,
    Vector,
    Weighting,
)
from factorpricing.reporting.protocols import unwrapped
from factorpricing.reporting.summary import Summary
from factorpricing.two_pass import rsquared as r2
from factorpricing.two_pass.contender import RSquared
from factorpricing.two_pass.cross_section import CrossSectionResults
from factorpricing.two_pass.estimation.covariance import t_ratios
from factorpricing.two_pass.estimation.influence import Influence
from factorpricing.two_pass.estimation.second_pass import SecondPass
from factorpricing.two_pass.robust import diagnostics
from factorpricing.two_pass.robust.inference import RobustInference
from factorpricing.two_pass.robust.jackknife import jackknife
from factorpricing.two_pass.robust.statistics import (
    CLR,
    DRLM,
    FAR,
    FMLM,
    GLSLM,
    JFM,
    JGLS,
    Combined,
)
from factorpricing.two_pass.summary import add_robust_inference

PremiumTest = Literal[
    "fieller", "far", "lm", "gls_lm", "fm_lm", "jgls", "jfm", "clr", "combined", "drlm"
]


class TwoPassResults(CrossSectionResults):
    """Estimates and tests from `TwoPassModel.fit`.

    ``params`` holds the zero-beta rate, then the slopes on the characteristics, then
    the premia. As in statsmodels, output is labelled if the input was.
    """

    @cached_property
    def _second(self) -> SecondPass:
        return self.model._second_pass(self.method, self._details.weights)

    @cached_property
    def _influence(self) -> Influence:
        return Influence(self._second, self._details.weighting)

    @cached_property
    def _robust(self) -> RobustInference:
        model = self.model
        return RobustInference(
            model._contrasts,
            model.factor_names,
            model.zero_beta,
            self._details.covariance,
            model._test_covariance,
        )

    def _tuned(self, long_run: LongRunCovariance) -> LongRunCovariance:
        return self.model._on_calendar(long_run).tuned(self._second.deviations)

    @cached_property
    def _jackknife(self) -> Jackknife:
        return jackknife(
            self.model._contrasts, self._details.weighting, self._second.weight
        )

    def _least_squares(self) -> Influence:
        if self.method == "ml":
            raise ValueError(
                "ML has no misspecification-robust inference. Fit with method='gls'."
            )
        return self._influence

    def _by_asset(self, values: Any) -> Any:
        model = self.model
        return model._named(values.copy(), model.asset_names, model.factor_names)

    @cached_property
    def betas(self) -> Matrix:
        """The N x K first-pass slopes."""
        return self._by_asset(self._second.first.betas)

    @cached_property
    def beta_tvalues(self) -> Matrix:
        """The classical t-ratios of the betas."""
        return self._by_asset(self._second.first.beta_tvalues())

    @cached_property
    def alphas(self) -> Vector:
        """The pricing errors: mean returns less fitted ones."""
        return self._by_asset(self._second.alphas)

    @cached_property
    def fittedvalues(self) -> Vector:
        """The model's expected return for each asset."""
        return self._by_asset(self._second.first.means - self._second.alphas)

    @cached_property
    def premia_by_period(self) -> Matrix:
        """Each period's cross-sectional estimates, whose mean is ``params``.

        ML has none of its own; it reports those of GLS, shifted to the ML mean.
        """
        model = self.model
        estimates = self.params + self._second.deviations
        return model._named(estimates, model.panel.index, model.param_names)

    @cached_property
    def rsquared(self) -> float:
        """The cross-sectional R2 under the fit's weights, against a constant alone.

        It can be negative without a zero-beta rate, and for ML.
        """
        return self._second.rsquared

    # Tests of the premia.

    def far_test(
        self,
        value: Hypothesis = None,
        dist: Dist | None = None,
        premium: Premium = "ex_post",
        cov_type: CovType = "nonrobust",
        cov_kwds: CovKwds = None,
        *,
        sigma: Sigma | None = None,
        draws: int | None = None,
        rng: Seed = None,
    ) -> HypothesisTest:
        """The factor Anderson-Rubin test that the model holds with premia ``value``.

        With pricing errors ``e = Rbar - B l``, residual covariance S, factor
        covariance Q and ``s = 1 + l'Q^-1 l``, ``FAR = (T/s) e'S^-1 e``. It is
        computed on the n portfolios that are free of the zero-beta rate and the
        characteristics. Its law is Hotelling's T2(n, T - K - 1), or chi2(n)
        asymptotically; n falls by one for each untested premium.

        Parameters
        ----------
        value : None, array_like or dict
            None for all zero; K numbers; an M x K array for M hypotheses; or
            ``{"name": number or vector}`` for some premia, with the others at their
            ML estimates under the null.
        dist : {"exact", "asymptotic", "bootstrap"}, optional
            The exact law or bound, for iid normal errors given the factors, is the
            default wherever one exists. For ex-ante and robust tests "exact" means the
            finite-sample counterpart of the chi-squared law, and is the default for FAR
            and JGLS. "bootstrap" resamples periods, and implies at least "HC0".
        premium : {"ex_post", "ex_ante"}
            The ex-post premium ``l + Fbar - E F`` holds the factors fixed, as the
            papers do. The ex-ante premium ``l`` is the one that standard errors
            concern; it replaces ``s S`` by ``s S + B Q B'``.
        cov_type : {"nonrobust", "HC0", "HAC"}, or another name that fits take
            The last two allow heteroskedasticity, and autocorrelation too. The fit's
            own choice is not used.
        cov_kwds : dict, optional
            ``maxlags`` or ``kernel``, either of which implies HAC.
        sigma : {"unrestricted", "restricted"}, optional
            "restricted" estimates S under the null, with divisor ``d = T - K``. The
            statistic over d then has a beta law.
        draws : int, optional
            The bootstrap's draws: 999 by default.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        HypothesisTest

        References
        ----------
        Kleibergen (2009, Journal of Econometrics); Kleibergen, Kong and Zhan,
        "Identification robust testing of risk premia in finite samples".
        """
        shared = dist, premium, cov_type, cov_kwds, sigma, draws, rng
        return self._robust.test(FAR, value, *shared)

    def gls_lm_test(
        self,
        value: Hypothesis = None,
        dist: Dist | None = None,
        premium: Premium = "ex_post",
        cov_type: CovType = "nonrobust",
        cov_kwds: CovKwds = None,
        *,
        sigma: Sigma | None = None,
        draws: int | None = None,
        rng: Seed = None,
    ) -> HypothesisTest:
        """The GLS score test that the premia equal ``value``.

        ``GLS-LM = (T/s) e'S^-1 Bt (Bt'S^-1 Bt)^-1 Bt'S^-1 e``, where
        ``Bt = B + e l'Q^-1 / s`` are the betas under the null. Its law is
        Gap(n, n - K), or chi2(K) asymptotically (Kleibergen 2009). It is zero at
        every turning point of FAR, so its sets can have pieces far from the
        estimate. Arguments and notation are as in `far_test`. ``lm_test`` is this test.
        """
        shared = dist, premium, cov_type, cov_kwds, sigma, draws, rng
        return self._robust.test(GLSLM, value, *shared)

    lm_test = gls_lm_test

    def jgls_test(
        self,
        value: Hypothesis = None,
        dist: Dist | None = None,
        premium: Premium = "ex_post",
        cov_type: CovType = "nonrobust",
        cov_kwds: CovKwds = None,
        *,
        sigma: Sigma | None = None,
        draws: int | None = None,
        rng: Seed = None,
    ) -> HypothesisTest:
        """Test that the pricing errors vanish, given premia ``value``.

        ``JGLS = FAR - GLS-LM``. Its law is T2(n - K), or chi2(n - K) asymptotically
        (Kleibergen 2009). Arguments and notation are as in `far_test`.
        """
        shared = dist, premium, cov_type, cov_kwds, sigma, draws, rng
        return self._robust.test(JGLS, value, *shared)

    def fm_lm_test(
        self,
        value: Hypothesis = None,
        dist: Dist | None = None,
        premium: Premium = "ex_post",
        cov_type: CovType = "nonrobust",
        cov_kwds: CovKwds = None,
        *,
        sigma: Sigma | None = None,
        reference: Key | None = None,
        nuisance: Nuisance | None = None,
    ) -> HypothesisTest:
        """The Fama-MacBeth score test that the premia equal ``value``, for any N.

        ``FM-LM = (T/s) e'Bt (Bt'S Bt)^-1 Bt'e``. Its law is T2(K), or chi2(K)
        asymptotically (Kleibergen 2009); a subset test keeps all K degrees of
        freedom. It is for the ex-post premium with homoskedastic errors. Arguments and
        notation are as in `far_test`, with two more options.

        Other Parameters
        ----------------
        reference : str, optional
            Remove the zero-beta rate by subtracting this asset, as the paper does.
            The result then depends on the asset chosen; the default does not.
        nuisance : {"ml", "ols"}, optional
            How untested premia are estimated under the null. "ols" minimises
            ``e'e / s`` and is the default where N is too large for ML.
        """
        shared = dist, premium, cov_type, cov_kwds, sigma
        return self._robust.test(
            FMLM, value, *shared, reference=reference, nuisance=nuisance
        )

    def jfm_test(
        self,
        value: Hypothesis = None,
        dist: Dist | None = None,
        premium: Premium = "ex_post",
        cov_type: CovType = "nonrobust",
        cov_kwds: CovKwds = None,
        *,
        sigma: Sigma | None = None,
        reference: Key | None = None,
    ) -> HypothesisTest:
        """Test that the pricing errors vanish, given premia ``value``.

        ``JFM = FAR - FM-LM``. Its law is Gap(n, K), or chi2(n - K) asymptotically
        (Kleibergen 2009). Arguments are as in `far_test`, plus ``reference`` as in
        `fm_lm_test`.
        """
        shared = dist, premium, cov_type, cov_kwds, sigma
        return self._robust.test(JFM, value, *shared, reference=reference)

    def drlm_test(
        self,
        value: Hypothesis = None,
        dist: Dist | None = None,
        *,
        premium: Premium = "ex_post",
        cov_type: CovType = "nonrobust",
        cov_kwds: CovKwds = None,
        sigma: Sigma | None = None,
    ) -> HypothesisTest:
        """The double-robust score test that the pseudo-true premia equal ``value``.

        With ``m = sqrt(T/s) S^(-1/2) e`` and
        ``D = sqrt(T) S^(-1/2) Bt (Q + l l')^(1/2)``,
        ``DRLM = m'D (m'm I + D'D)^-1 D'm``. It is bounded by chi2(K), for a subset
        too, whether or not the factors are weak and the model is correct.

        The bound allows only mild misspecification: the test warns once the least FAR
        exceeds T. It is for the ex-post premium with homoskedastic errors. Notation is
        as in `far_test`.

        References
        ----------
        Kleibergen and Zhan (2025, Quantitative Economics).
        """
        shared = dist, premium, cov_type, cov_kwds, sigma
        return self._robust.test(DRLM, value, *shared)

    def clr_test(
        self,
        value: Hypothesis = None,
        split: int | None = None,
        *,
        dist: Dist | None = None,
        premium: Premium = "ex_post",
        cov_type: CovType = "nonrobust",
        cov_kwds: CovKwds = None,
        sigma: Sigma | None = None,
        draws: int | None = None,
        rng: Seed = None,
    ) -> HypothesisTest:
        """The conditional likelihood ratio test that the premia equal ``value``.

        ``CLR = (FAR - r + sqrt((FAR + r)^2 - 4 r JGLS)) / 2``, with r the rank
        statistic of the betas under the null. The p-value is conditional on r
        (Moreira 2003; Kleibergen 2009). By default S is estimated under the null, which
        makes it exact for iid normal errors. ``sigma="unrestricted"`` or
        ``dist="asymptotic"`` gives the published chi-squared form. Other arguments are
        as in `far_test`.

        Parameters
        ----------
        value : None, array_like or dict
        split : int, optional
            Take the S inside r from the first ``split`` periods and all else from
            the rest, which gives an exact law (Kleibergen, Kong and Zhan). The null
            then concerns the ex-post premium of the later periods.
        """
        shared = dist, premium, cov_type, cov_kwds, sigma, draws, rng
        return self._robust.test(CLR, value, *shared, split=split)

    def combined_test(
        self,
        value: Hypothesis = None,
        weighting: Weighting = "gls",
        *,
        dist: Dist | None = None,
        premium: Premium = "ex_post",
        cov_type: CovType = "nonrobust",
        cov_kwds: CovKwds = None,
        sigma: Sigma | None = None,
        reference: Key | None = None,
        draws: int | None = None,
        rng: Seed = None,
    ) -> HypothesisTest:
        """Reject premia ``value`` if LM does at 80% of the level or J at 20%.

        ``p = min(1, pLM / 0.8, pJ / 0.2)`` (Kleibergen 2009). The statistic shown is
        LM; its critical value is minus infinity where J rejects. Other arguments
        are as in `far_test`.

        Parameters
        ----------
        value : None, array_like or dict
        weighting : {"gls", "fm"}
            Combine GLS-LM with JGLS, or FM-LM with JFM.
        """
        shared = dist, premium, cov_type, cov_kwds, sigma, draws, rng
        return self._robust.test(
            Combined, value, *shared, weighting=weighting, reference=reference
        )

    def conf_set(
        self,
        name: Key | None = None,
        test: PremiumTest = "far",
        alpha: float = 0.05,
        *,
        dist: Dist | None = None,
        premium: Premium | None = None,
        cov_type: CovType | None = None,
        cov_kwds: CovKwds = None,
        sigma: Sigma | None = None,
        reference: Key | None = None,
        nuisance: Nuisance | None = None,
        split: int | None = None,
        weighting: Weighting | None = None,
        draws: int | None = None,
        rng: Seed = None,
    ) -> ConfidenceSet:
        """The values of one premium, on the whole real line, that a test accepts.

        Parameters
        ----------
        name : str
            The factor; optional if there is only one.
        test : str
            "fieller", "far", "lm" (or "gls_lm"), "fm_lm", "jgls", "jfm", "clr",
            "combined" or "drlm". Only "fieller" keeps its coverage for a false model.
        alpha : float
            One minus the coverage.
        dist, premium, cov_type, cov_kwds, sigma, reference, nuisance, split, weighting
            As for the test, which refuses those that it does not have.
        draws, rng
            The same. A bootstrap set takes seconds.

        Returns
        -------
        ConfidenceSet
            An unbounded set means that the premium is not identified, and an empty
            one that the model is rejected.
        """
        own = {
            "reference": reference,
            "nuisance": nuisance,
            "split": split,
            "weighting": weighting,
        }
        if check_choice("test", test, self._menu.robust) == "fieller":
            refuse_unused(
                "The Fieller set", dist=dist, sigma=sigma, draws=draws, rng=rng, **own
            )
            return self._fieller_under(premium, cov_type, cov_kwds).conf_set(
                name, alpha
            )
        shared = (
            dist,
            premium or "ex_post",
            cov_type or "nonrobust",
            cov_kwds,
            sigma,
            draws,
            rng,
        )
        return self._robust.conf_set(name, test, alpha, *shared, **own)

    # Tests of the model.

    def rank_test(
        self,
        rank: int | None = None,
        dist: Dist | None = None,
        method: RankMethod = "kp",
        cov_type: CovType = "nonrobust",
        cov_kwds: CovKwds = None,
        *,
        draws: int | None = None,
        rng: Seed = None,
    ) -> HypothesisTest:
        """Test that the betas have rank ``rank``, too low to identify the premia.

        The statistic is T times the sum of the ``K - rank`` smallest eigenvalues of
        ``Q B'S^-1 B``, with the zero-beta rate and characteristics removed. At rank
        K - 1 it is bounded by T2(n - K + 1), and the FAR sets are bounded exactly
        when it rejects. Lower ranks use an F approximation (McKeon 1974).

        Parameters
        ----------
        rank : int, optional
            K - 1 by default.
        dist : {"exact", "asymptotic", "bootstrap"}, optional
            The finite-sample bound (default), chi2((n - rank)(K - rank)), or a
            bootstrap, which alone keeps its size on fat-tailed returns.
        method : {"kp", "cd", "chen-fang"}
            The first two differ only under HC0 and HAC. See `SDFResults.rank_test`.
        cov_type, cov_kwds, draws, rng
            As in `far_test`.

        References
        ----------
        Anderson (1951, Annals of Mathematical Statistics); Kleibergen, Kong and
        Zhan, "Identification robust testing of risk premia in finite samples".
        """
        robust = self._robust
        options = RankOptions.read(
            method, robust.long_run(cov_type, cov_kwds), dist, draws, rng
        )
        test = diagnostics.rank_test(robust.contrasts, rank, options)
        return test._noting(*robust.unused(options.long_run))

    def spec_test(
        self,
        dist: Dist | None = None,
        *,
        cov_type: CovType = "nonrobust",
        cov_kwds: CovKwds = None,
        draws: int | None = None,
        rng: Seed = None,
    ) -> HypothesisTest:
        """Test that some premia price all the assets.

        The statistic is the minimum of FAR. It is bounded by T2(n - K) (Shanken 1985,
        Journal of Financial Economics), or by chi2(n - K) with
        ``dist="asymptotic"``. It has little power when `rank_test` does not reject.
        The arguments are as in `far_test`. ``j_test`` is this test.
        """
        robust = self._robust
        long_run, plan = robust.resampling(cov_type, cov_kwds, dist, draws, rng)
        test = diagnostics.spec_test(robust.contrasts, dist, long_run, plan)
        return test._noting(*robust.unused(long_run))

    j_test = spec_test

    def grs_test(
        self, *, cov_type: CovType = "nonrobust", cov_kwds: CovKwds = None
    ) -> HypothesisTest:
        """Test that every time-series intercept is zero.

        The statistic is ``(T - N - K) / (N (T - K - 1))`` times FAR at ``l = Fbar``,
        with no zero-beta rate or characteristics whatever the model has. Its law is
        F(N, T - N - K) for iid normal errors (Gibbons, Ross and Shanken 1989,
        Econometrica). Returns and factors must all be excess returns. With
        ``cov_type`` or ``cov_kwds``, as in `far_test`, the law is approximate.
        """
        robust = self._robust
        long_run = robust.long_run(cov_type, cov_kwds)
        test = diagnostics.grs_test(robust.contrasts, long_run)
        return test._noting(*robust.unused(long_run))

    # Inference that stays valid when the model is false.

    @property
    def covariance_prices(self) -> Vector:
        """The estimates with covariances in place of betas: the factors' ``Q^-1 l``.

        A factor adds to the fit exactly if this price, not its premium, is non-zero.
        """
        prices, _ = self._influence.covariance_prices(misspecified=False)
        return self.model._named(prices, self.model.param_names)

    def t_ratios(self, risk: Literal["beta", "covariance"] = "beta") -> pd.DataFrame:
        """The estimates beside their t-ratios under each ``cov_type``.

        Parameters
        ----------
        risk : {"beta", "covariance"}
            The premia, or `covariance_prices`, which have the two robust ratios only.
            ML has no misspecification-robust column.
        """
        columns = t_ratios(self._influence, self._long_run(), risk, self.method != "ml")
        return pd.DataFrame(columns, self.model.param_names)

    @property
    def rsquared_se(self) -> float:
        """The standard error of ``rsquared``, if its true value is inside (0, 1)."""
        return r2.standard_error(
            self._least_squares(), self._long_run().for_any_width()
        )

    def rsquared_test(
        self,
        value: float = 1,
        *,
        cov_type: CovType | None = None,
        cov_kwds: CovKwds = None,
    ) -> HypothesisTest:
        """Test that the population cross-sectional R2 equals ``value``.

        At 1, the model is correct, and the statistic ``1 - R2`` is a weighted
        chi-squared in the pricing errors. At 0, every slope is zero, and the statistic
        ``R2`` is a weighted chi-squared in the slopes. In between, the test is normal.

        Parameters
        ----------
        value : float
        cov_type, cov_kwds
            As for the fit, whose lags are the default. The test always allows for
            heteroskedasticity and misspecification.

        References
        ----------
        Kan, Robotti and Shanken (2013, Journal of Finance).
        """
        model, long_run = self.model, self._long_run(cov_type, cov_kwds).for_any_width()
        return r2.rsquared_test(
            self._least_squares(), model._contrasts, long_run, value, model.zero_beta
        )

    def compare_rsquared(
        self,
        other: TwoPassResults,
        method: Literal["rsquared", "wald", "sequential"] = "rsquared",
        *,
        cov_type: CovType | None = None,
        cov_kwds: CovKwds = None,
    ) -> r2.RSquaredComparison | ModelComparison:
        """Test that two models of the same returns have the same R2.

        If one model's factors span the other's, that holds exactly when the added
        factors' `covariance_prices` are zero, and the gap in R2 is a weighted
        chi-squared. Otherwise the gap is asymptotically normal.

        Parameters
        ----------
        other : TwoPassResults
            Fitted to the same returns, with the same weights: OLS, GLS or your own.
        method : {"rsquared", "wald", "sequential"}
            For nested models, "wald" tests those prices directly. So does "sequential",
            which for other models first tests the prices of the unshared factors.
        cov_type, cov_kwds
            As for the fit, whose lags are the default. The test always allows for
            heteroskedasticity and misspecification.

        References
        ----------
        Kan, Robotti and Shanken (2013, Journal of Finance).
        """
        check_choice("method", method, ("rsquared", "wald", "sequential"))
        other = unwrapped(other)
        if not isinstance(other, CrossSectionResults):
            raise TypeError("other must be the results of a TwoPassModel fit.")
        if method == "sequential":
            models = (each._contender(cov_type, cov_kwds) for each in (self, other))
            return warn_of_cautions(compare_pair(*models))
        pair = self._least_squares(), other._least_squares()
        order = r2.common_order(*pair, (self._details.weights, other._details.weights))
        long_run = self._long_run(cov_type, cov_kwds).for_any_width()
        return r2.compare(*pair, long_run, method == "wald", order)

    def _contender(self, cov_type: str | None, cov_kwds: CovKwds) -> RSquared:
        long_run = self._long_run(cov_type, cov_kwds).for_any_width()
        return RSquared(
            self._least_squares(), self._details.weights, long_run, self.rank_test
        )

    @cached_property
    def _facts(self) -> list[tuple[str, str]]:
        return self._basic_facts()

    def summary(
        self,
        alpha: float = 0.05,
        title: str | None = None,
        test: PremiumTest | None = None,
    ) -> Summary:
        """The estimates, the rank and specification tests, and the robust sets.

        Parameters
        ----------
        alpha : float
            The level of the tests, intervals and sets.
        title : str, optional
        test : str, optional
            A test, as in `conf_set`, whose ex-post and ex-ante sets to add to the
            Fieller sets. By default the ex-post FAR sets are shown unless the model is
            rejected.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_latex``, ``as_html`` and ``as_csv``.
        """
        summary = self._start_summary(check_level(alpha), title)
        if self._has_data:
            add_robust_inference(summary, self, alpha, test)
        return summary
