import numpy as np
import pytest
from scipy import stats

from core.errors import SellthroughError
from core.model.reservation import Exponential, Uniform, Weibull, first_order_condition_suffices

FAMILIES = [
    *((Weibull(k, 100), stats.weibull_min(k, scale=100)) for k in (0.2, 0.5, 0.99, 1, 1.5, 20)),
    (Exponential(70), stats.expon(scale=70)),
    (Uniform(0, 150), stats.uniform(0, 150)),
    (Uniform(90, 110), stats.uniform(90, 20)),
]


@pytest.mark.parametrize(("reservation", "twin"), FAMILIES)
def test_each_distribution_agrees_with_scipy(reservation, twin):
    prices = np.array([0.5, 40, 95, 105, 200])
    assert reservation.survival(prices) == pytest.approx(twin.sf(prices))
    assert reservation.density(prices) == pytest.approx(twin.pdf(prices))


@pytest.mark.parametrize(("reservation", "twin"), FAMILIES)
def test_no_price_on_a_fine_grid_beats_the_best_price(reservation, twin):
    unit_values = np.array([-500, -100, -30, -1, 0, 1e-9, 1, 100, 300])
    grid = np.append(0, np.geomspace(1e-4, 1e8, 50_000))[:, None]
    searched = (twin.sf(grid) * (grid - unit_values)).max(axis=0)
    best = reservation.best_price(unit_values)
    assert (best >= 0).all()
    assert (twin.sf(best) * (best - unit_values) >= searched - 1e-9 * abs(searched)).all()


@pytest.mark.parametrize(("reservation", "_"), FAMILIES)
def test_the_first_order_condition_suffices_except_for_a_weibull_shape_below_one(reservation, _):
    assert first_order_condition_suffices(reservation) == (getattr(reservation, "shape", 1) >= 1)


@pytest.mark.parametrize(
    ("family", "parameters", "named"),
    [
        (Weibull, (0, 1), "shape"),
        (Weibull, (1, np.nan), "scale"),
        (Exponential, (-1,), "mean"),
        (Uniform, (5, 5), "low"),
    ],
)
def test_an_impossible_parameter_is_named(family, parameters, named):
    with pytest.raises(SellthroughError, match=named):
        family(*parameters)
