import numpy as np
import pytest
from scipy.linalg import block_diag

from core.demand.arrowhead import Arrowhead


@pytest.mark.parametrize("stiffness", [0.0, 7.0])
def test_it_agrees_with_the_dense_system(stiffness):
    random = np.random.default_rng(0)
    roots, cross = random.normal(size=(4, 3, 3)), random.normal(size=(4, 3, 5))
    blocks, corner = roots @ roots.transpose(0, 2, 1) + np.eye(3), 40 * np.eye(5)
    flat, right = cross.reshape(12, 5), random.normal(size=17)
    dense = np.block([[block_diag(*blocks), flat], [flat.T, corner]])
    system, inverse = Arrowhead(blocks, cross, corner), np.linalg.inv(dense)
    np.testing.assert_allclose(system.covariance, inverse[12:, 12:])
    np.testing.assert_allclose(system.local_variance().ravel(), inverse.diagonal()[:12])

    dense[12, 12] += stiffness
    local, shared = system.solve(right[:12].reshape(4, 3), right[12:], stiffness)
    np.testing.assert_allclose([*local.ravel(), *shared], np.linalg.solve(dense, right))
