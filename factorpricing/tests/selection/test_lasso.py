"""The lasso keeps only what its first-order conditions allow."""

import numpy as np
import pytest

from factorpricing.selection.lasso import lasso_path


@pytest.mark.parametrize("seed", range(10))
def test_a_regressor_that_left_the_path_is_not_selected(seed):
    pytest.importorskip("sklearn")
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(60, 4)) @ rng.normal(size=(4, 20))
    design += 0.3 * rng.normal(size=design.shape)
    outcome = design[:, :5].sum(axis=1) + rng.normal(size=60)
    penalties = np.abs(design.T @ outcome).max() / 60 * np.geomspace(1, 1e-4, 100)
    slopes = lasso_path(design, outcome, penalties, 20)
    # A selected regressor's covariance with the residual equals the penalty.
    pulls = (outcome - slopes @ design.T) @ design / 60 / penalties[:, None]
    assert not slopes[0].any()
    np.testing.assert_allclose(pulls[slopes != 0], np.sign(slopes[slopes != 0]), 1e-6)
