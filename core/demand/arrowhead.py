"""Normal equations in which many small blocks meet only through one shared block.

    | block_1           cross_1 |
    |         block_2   cross_2 |
    | cross_1' cross_2' corner  |

Stores within a product have this form, and so have categories within the chain. Eliminating the
blocks costs time in line with their number.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from core.arrays import Floats


def invert(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix."""
    if not len(matrix):
        return matrix
    factor, failed = dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    lower: Floats = dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse = lower + lower.T
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse


class Arrowhead:
    """blocks: [n, local, local]; cross: [n, local, shared]; corner: [shared, shared]."""

    def __init__(self, blocks: Floats, cross: Floats, corner: Floats) -> None:
        self.block_inverse: Floats = np.linalg.inv(blocks).astype(np.float64, copy=False)
        self.coupling = self.block_inverse @ cross
        rows = cross.shape[0] * cross.shape[1], len(corner)
        self.covariance = invert(corner - cross.reshape(rows).T @ self.coupling.reshape(rows))

    def solve(self, local: Floats, shared: Floats, stiffness: float = 0.0) -> tuple[Floats, Floats]:
        """Solve for right sides [n, local] and [shared], with `stiffness` added to corner[0, 0]."""
        step = self.covariance @ (shared - np.einsum("nl,nls->s", local, self.coupling))
        first = self.covariance[0]
        step -= first * stiffness * step[0] / (1 + stiffness * first[0])
        return np.einsum("nlm,nm->nl", self.block_inverse, local) - self.coupling @ step, step

    def local_variance(self) -> Floats:
        """The diagonal of the whole inverse within the blocks, [n, local]."""
        through_shared = ((self.coupling @ self.covariance) * self.coupling).sum(axis=2)
        return np.asarray(np.diagonal(self.block_inverse, axis1=1, axis2=2) + through_shared)
