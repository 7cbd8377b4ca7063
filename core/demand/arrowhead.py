"""Normal equations in which many small blocks meet only through one shared block.

    | block_1           cross_1 |
    |         block_2   cross_2 |
    | cross_1' cross_2' corner  |

Stores within a product have this form, and so have categories within the chain. Eliminating the
blocks costs time in line with their number. Leading axes, written ..., hold separate systems.
"""

import math

import numpy as np

from core.arrays import Floats, Ints


def invert(matrices: Floats) -> tuple[Floats, Floats]:
    """The inverses of positive definite matrices [..., n, n], and their log determinants."""
    from core.demand.kernels import sweep

    inverses, pivots = matrices.copy(), np.empty(matrices.shape[:-1])
    if size := inverses.size and inverses.shape[-1]:
        stack = inverses.reshape(-1, size, size)
        if not sweep(stack, pivots.reshape(-1, size), np.empty(size)):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return inverses, np.log(pivots).sum(axis=-1)


def combined(weights: Floats, matrices: Floats) -> Floats:
    """The sum of the matrices [k, m, n], each times its weight [k]."""
    return np.asarray(weights @ matrices.reshape(len(weights), -1)).reshape(matrices.shape[1:])


def sum_by(group: Ints, values: Floats, groups: int) -> Floats:
    """Sum `values`, [*group.shape, ...], by group, into [groups, ...]."""
    shape = values.shape[group.ndim :]
    size = math.prod(shape)
    cells = group.reshape(-1, 1) * size + np.arange(size)
    totals = np.bincount(cells.ravel(), values.ravel(), groups * size)
    return np.asarray(totals, np.float64).reshape(groups, *shape)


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
        through_shared = np.einsum("...i,...i", self._stacked @ covariance, self._stacked)
        within = diagonals(self.block_inverse)
        return np.asarray(within + through_shared.reshape(within.shape))


def square_root(covariance: Floats) -> Floats:
    """The symmetric one, which a singular matrix has too."""
    variances, directions = np.linalg.eigh(covariance)
    return np.asarray(directions * np.sqrt(np.maximum(variances, 0)) @ directions.T)
