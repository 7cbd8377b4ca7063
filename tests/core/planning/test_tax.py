import numpy as np
import pytest

from core.demand.data import Catalogue
from core.planning.tax import TopPrices, tax_basis

NAN = float("nan")
LIST = np.array([60, 39.99, 25, 120])


def basis(*stores, first_day=0, counted=NAN):
    """Each store's highest prices of the first products. Their season starts on day 0."""
    rows = [(p, s, price) for s, prices in enumerate(stores) for p, price in enumerate(prices)]
    product, store, price = np.array(rows).T
    ids, n = tuple("ABCD"), len(rows)
    catalogue = Catalogue(ids, ids[: len(stores)], (None,) * 4, LIST, np.zeros(4), np.full(4, 99))
    keys = product.astype(int), store.astype(int)
    return tax_basis(
        catalogue, TopPrices(*keys, price.round(2), np.full(n, first_day), np.full(n, counted))
    )


@pytest.mark.parametrize("factor", [1.2, 1.19, 1.077, 1.25, 1 / 1.2, 1 / 1.08875])
def test_prices_that_all_differ_from_the_list_by_a_tax_rate_are_converted(factor):
    found = basis(LIST / factor, LIST / factor)
    assert found.store_factor == pytest.approx([factor] * 2)
    assert found.doubt.corrected


def test_each_store_has_its_own_rate():
    assert basis(LIST, LIST / 1.2, LIST / 1.19).store_factor == pytest.approx([1, 1.2, 1.19])


def test_a_product_may_have_a_lower_rate_or_none():
    found = basis(LIST / [1.2, 1.2, 1.05, 1], counted=60)
    assert found.product_factor == pytest.approx([NAN, NAN, 1.05, 1], nan_ok=True)


@pytest.mark.parametrize(
    "stores",
    [[LIST], [LIST * 0.9], [LIST * 0.7], [LIST, LIST * 0.8], [LIST, LIST * 1.1], [[50, *LIST[1:]]]],
    ids=["list", "10% off", "30% off", "an outlet", "an airport", "one was 60, now 50"],
)
def test_markdowns_and_local_prices_are_not_tax(stores):
    found = basis(*stores)
    assert (found.store_factor, found.doubt) == (None, None)


@pytest.mark.parametrize("prices", [LIST * 0.8, [50]], ids=["20% off", "was 60, now 50"])
def test_what_an_earlier_markdown_could_explain_is_only_doubted(prices):
    found = basis(prices, first_day=60)
    assert found.store_factor is None
    assert not found.doubt.corrected


def test_a_counted_ticket_settles_it():
    assert basis([50], first_day=60, counted=60).store_factor == pytest.approx([1.2])
    assert basis([50], counted=50).doubt is None
