"""The Weibull price response, in the terms that sales can tell apart.

Sales show only rate * exp(-(p / scale) ** shape), and a few prices cannot separate the three. With
x = p / reference and e the elasticity at the reference price, the same curve is

    log sales(p) = log sales(reference) - e * (x ** shape - 1) / shape

so the fit works with the level, log e and the shape, and the rate and scale follow from them.
"""

import numpy as np

from core.arrays import Floats

# Below a shape of about 0.5 the curve barely changes while its arrival rate grows without limit.
LEAST_SHAPE, MOST_SHAPE = 0.5, 8.0
_LOG_ELASTICITY_RANGE = np.log(0.01), np.log(30.0)
_MOST_EXPONENT = 30.0


def shape_from(free: float) -> tuple[float, float]:
    """The shape that an unbounded parameter stands for, and its derivative."""
    share, width = 0.5 + 0.5 * float(np.tanh(free / 2)), MOST_SHAPE - LEAST_SHAPE
    return LEAST_SHAPE + width * share, width * share * (1 - share)


def free_from(shape: float) -> float:
    return float(np.log((shape - LEAST_SHAPE) / (MOST_SHAPE - shape)))


def elasticity_from(log_elasticity: float) -> float:
    return float(np.exp(np.clip(log_elasticity, *_LOG_ELASTICITY_RANGE)))


def log_lift(log_price: Floats, elasticity: Floats | float, shape: float) -> Floats:
    """Log sales at log(p / reference), less those at the reference.

    It is also its own derivative in log elasticity.
    """
    return -elasticity / shape * np.expm1(np.minimum(shape * log_price, _MOST_EXPONENT))


def lift_by_shape(
    log_price: Floats, elasticity: Floats | float, shape: float, lift: Floats
) -> Floats:
    """The derivative of `log_lift` in the shape."""
    return (lift - elasticity / shape) * log_price - lift / shape


def weibull_scale(reference: float, elasticity: Floats, shape: float) -> Floats:
    return np.asarray(reference * (shape / elasticity) ** (1 / shape))
