"""Normal equations in which many small blocks meet only through one shared block.

    | block_1           cross_1 |
    |         block_2   cross_2 |
    | cross_1' cross_2' corner  |

Stores within a product have this form, and so have categories within the chain. Eliminating the
blocks costs time in line with their number. Leading axes, written ..., hold separate systems.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from core.arrays import Floats

_SMALL = 12  # up to this size, many matrices are quicker to sweep together than to pass to LAPACK


def invert(matrices: Floats) -> tuple[Floats, Floats]:
    """The inverses of positive definite matrices [..., n, n], and their log determinants."""
    size = matrices.shape[-1]
    if not matrices.size:
        return matrices, np.zeros(matrices.shape[:-2])
    stack = matrices.reshape(-1, size, size)
    inverses, log_determinant = (_sweep if size <= _SMALL < len(stack) else _cholesky)(stack)
    return inverses.reshape(matrices.shape), log_determinant.reshape(matrices.shape[:-2])


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Each of the matrices [..., m, n] times its vector [..., n]."""
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def diagonals(matrices: Floats) -> Floats:
    """A view of the diagonals of [..., n, n], which can be written to."""
    return np.asarray(np.einsum("...ii->...i", matrices))


class Arrowhead:
    """The system, factorised.

    blocks: [..., n, local, local]; cross: [..., n, local, shared]; corner: [..., shared, shared].
    """

    def __init__(self, blocks: Floats, cross: Floats, corner: Floats) -> None:
        self.block_inverse, of_blocks = invert(blocks)
        self.coupling = self.block_inverse @ cross
        flat = *cross.shape[:-3], cross.shape[-3] * cross.shape[-2], corner.shape[-1]
        self._stacked = self.coupling.reshape(flat)
        self.covariance, of_corner = invert(corner - cross.reshape(flat).mT @ self._stacked)
        self.log_determinants = of_blocks.sum(axis=-1), of_corner

    def solve(self, local: Floats, shared: Floats) -> tuple[Floats, Floats]:
        """Solve for the right sides [..., n, local] and [..., shared]."""
        through_blocks = times(self._stacked.mT, local.reshape(self._stacked.shape[:-1]))
        step = times(self.covariance, shared - through_blocks)
        return times(self.block_inverse, local) - self.follow(step), step

    def follow(self, shared: Floats) -> Floats:
        """How far the blocks give way, [..., n, local], when the shared part moves by `shared`."""
        return times(self._stacked, shared).reshape(self.coupling.shape[:-1])

    def local_variance(self, covariance: Floats) -> Floats:
        """The variance within the blocks, [..., n, local], given the shared part's covariance."""
        through_shared = ((self._stacked @ covariance) * self._stacked).sum(axis=-1)
        within = diagonals(self.block_inverse)
        return np.asarray(within + through_shared.reshape(within.shape))


def _cholesky(stack: Floats) -> tuple[Floats, Floats]:
    lower, pivots = np.empty_like(stack), np.empty(stack.shape[:2])
    for n, matrix in enumerate(stack):
        factor, failed = dpotrf(matrix, lower=True)
        if failed:
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        pivots[n] = factor.diagonal()
        lower[n] = dpotri(factor, lower=True, overwrite_c=True)[0]
    inverses = lower + lower.mT
    diagonals(inverses)[:] /= 2
    return inverses, 2 * np.log(pivots).sum(axis=1)


def _sweep(stack: Floats) -> tuple[Floats, Floats]:
    """Gauss-Jordan elimination, with the matrices along the last axis."""
    swept, log_determinant = stack.transpose(1, 2, 0).copy(), np.zeros(len(stack))
    for k in range(len(swept)):
        pivot = swept[k, k].copy()
        if not (pivot > 0).all():
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        log_determinant += np.log(pivot)
        row = swept[k] / pivot
        swept -= swept[:, k, None] * row
        swept[k], swept[:, k], swept[k, k] = row, row, -1 / pivot
    return np.ascontiguousarray(-swept.transpose(2, 0, 1)), log_determinant
