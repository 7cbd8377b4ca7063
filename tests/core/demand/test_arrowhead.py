import numpy as np
import pytest
from scipy.linalg import block_diag

from core.demand.arrowhead import Arrowhead, invert


@pytest.mark.parametrize("count", [4, 20], ids=["few blocks", "many blocks"])
def test_it_agrees_with_the_dense_system(count):
    random, n = np.random.default_rng(0), 3 * count
    roots, cross = random.normal(size=(count, 3, 3)), random.normal(size=(count, 3, 5))
    blocks, corner = roots @ roots.mT + np.eye(3), 10 * count * np.eye(5)
    flat, right = cross.reshape(n, 5), random.normal(size=n + 5)
    dense = np.block([[block_diag(*blocks), flat], [flat.T, corner]])
    system, inverse = Arrowhead(blocks, cross, corner), np.linalg.inv(dense)
    np.testing.assert_allclose(system.covariance, inverse[n:, n:])
    local_variance = system.local_variance(system.covariance)
    np.testing.assert_allclose(local_variance.ravel(), inverse.diagonal()[:n])
    assert sum(system.log_determinants) == pytest.approx(np.linalg.slogdet(dense)[1])

    local, shared = system.solve(right[:n].reshape(count, 3), right[n:])
    np.testing.assert_allclose([*local.ravel(), *shared], np.linalg.solve(dense, right))


@pytest.mark.parametrize("size", [1, 5, 60])
def test_inverses_are_numpy_s_though_variances_differ_a_billionfold(size):
    random = np.random.default_rng(size)
    roots, scale = random.normal(size=(3, size, size + 2)), 10 ** random.uniform(-4.5, 0, size)
    matrices, scales = roots @ roots.mT, np.outer(scale, scale)
    inverses, log_determinants = invert(matrices * scales)
    np.testing.assert_allclose(inverses * scales, np.linalg.inv(matrices), atol=1e-9)
    np.testing.assert_allclose(log_determinants, np.linalg.slogdet(matrices * scales)[1])


@pytest.mark.parametrize("corner", [1.0, np.nan, np.inf])
def test_a_matrix_that_is_not_positive_definite_is_refused(corner):
    with pytest.raises(np.linalg.LinAlgError):
        invert(np.array([np.eye(2), [[1.0, 2.0], [2.0, corner]]]))
