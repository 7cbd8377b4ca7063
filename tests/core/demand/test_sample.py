import numpy as np

from core.demand import Catalogue
from core.demand.sample import sampling_order


def test_the_first_few_products_hold_every_category_both_finished_and_on_sale():
    ends = np.array([*[900.0] * 20, *[1100.0] * 78, 10, 1200])
    starts, categories = ends - 150, ("big",) * 18 + ("small",) * 4 + ("big",) * 78
    ids = tuple(map(str, range(100)))
    order = sampling_order(Catalogue(ids, (), categories, np.ones(100), starts, ends), 1000, 52)
    assert len({(categories[product], ends[product]) for product in order[:4]}) == 4
    too_old, not_launched = 98, 99
    assert sorted(order) == [product for product in range(100) if product != too_old]
    assert order[-1] == not_launched
