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


@pytest.mark.parametrize("count", [1, 20])
def test_a_matrix_that_is_not_positive_definite_is_refused(count):
    with pytest.raises(np.linalg.LinAlgError):
        invert(np.tile([[1.0, 2.0], [2.0, 1.0]], (count, 1, 1)))
