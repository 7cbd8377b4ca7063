from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import nbinom

from core.demand import Catalogue, DemandSettings, History, Sales, StockCounts, fit_demand, pool
from core.demand.likelihood import Observed, Parts
from core.demand.sample import sampling_order
from core.demand.settings import Event, OwnParameters
from core.demand.size_curves import share_before_selling_out
from core.demand.size_tables import SizeRows, size_tables
from core.model.reservation import buying_chance
from tests.core.demand.known_chain import AS_OF, LIST_PRICE, USUAL, lift

STORES, WEEKS, RATE = np.arange(10), 10, 3.0
TOPS = {"S": 0.25, "M": 0.4, "L": 0.25, "XL": 0.1}
SHOES = {"7": 0.2, "8": 0.3, "9": 0.5}
NAN = np.nan


def true_shares(curve):
    """The first stores' shoppers are small, and the last stores' large."""
    tilt = np.linspace(-0.4, 0.4, len(STORES))[:, None] * (np.arange(len(curve)) - 1)
    weights = np.array(list(curve.values())) * np.exp(tilt)
    return weights / weights.sum(axis=1, keepdims=True)


@cache
def sized_history(loss=0.4, days=7):
    """Twelve tops and eight shoes, bought in equal sizes. The first top has no XL."""
    random, rows, products = np.random.default_rng(1), [], []
    for style in range(20):
        curve, key = (TOPS, (1, 0, 2)) if style < 12 else (SHOES, (2, 1, 0))
        stock = random.integers(4, 32, (len(STORES), len(curve)))
        stock[:, 3:] *= style > 0
        shares = np.repeat(random.choice([1.0, 0.8, 0.6], WEEKS), 7 // days)
        for period, share in enumerate(shares):
            first, second, third = (stock[:, size] == 0 for size in key)
            rate = RATE * days / 7 * lift(share) * (1 - loss * (first | (second & third)))
            units = np.minimum(random.poisson(rate[:, None] * true_shares(curve)), stock)
            stock, (store, size) = stock - units, np.nonzero(stock)
            ones, day = np.ones(len(store), int), AS_OF - 7 * WEEKS + days * period
            keys = len(products) + size, store, day * ones, days * ones
            figures = 1.0 * units[store, size], LIST_PRICE * share * ones, 1.0 * stock[store, size]
            rows.append(Sales(*keys, *figures, np.full((len(store), 1), NAN)))
        products += [(f"T{style}", size, "tops" if style < 12 else "shoes") for size in curve]
    style_ids, sizes, categories = zip(*products, strict=True)
    ones = np.ones(len(products))
    catalogue = Catalogue(
        tuple(f"{style}-{size}" for style, size, _ in products),
        tuple(map(str, STORES)),
        categories,
        LIST_PRICE * ones,
        (AS_OF - 7 * WEEKS) * ones,
        (AS_OF + 70) * ones,
        style_ids=style_ids,
        sizes=sizes,
    )
    return catalogue, History(tuple(range(len(products))), Sales.join(rows))


@cache
def fitted(**world):
    catalogue, history = sized_history(**world)
    return fit_demand(catalogue, history, pool(catalogue, history, AS_OF, USUAL), AS_OF, USUAL)


def weekly_units(demand, product, share=1.0):
    rate, shape, scale = demand.curves(product, STORES, [AS_OF], [7])
    return (rate * buying_chance(share * LIST_PRICE, shape[:, None], scale))[:, 0]


@pytest.mark.parametrize("days", [7, pytest.param(1, marks=pytest.mark.slow)])
def test_curves_are_for_a_full_range_and_the_loss_from_a_broken_one_is_learned(days):
    demand = fitted(days=days)
    firsts = [style[0] for style in demand.catalogue.styles]
    for share in 1.0, 0.6:
        units = np.mean([weekly_units(demand, product, share) for product in firsts])
        assert units == pytest.approx(RATE * lift(share), rel=0.12)
    for product in firsts[1], firsts[-1]:
        assert demand.sizes(product, STORES).broken_loss == pytest.approx(0.4, abs=0.08)


def test_the_loss_is_nil_where_shoppers_ignore_broken_ranges():
    assert fitted(loss=0).sizes(4, STORES).broken_loss == 0


def test_size_curves_follow_each_stores_shoppers_and_not_what_was_bought():
    demand, errors = fitted(days=7), []
    for sizes in demand.catalogue.styles:
        curve, best = (TOPS, 1) if len(sizes) == len(TOPS) else (SHOES, 2)
        found = demand.sizes(sizes[0], STORES)
        errors += np.abs(found.shares - true_shares(curve)).ravel().tolist()
        assert found.key_sizes[0] == best
        assert found.shares.sum(axis=1) == pytest.approx(1)
    assert np.mean(errors) < 0.025


def test_a_size_never_stocked_takes_its_categorys_share():
    found = fitted(days=7).sizes(0, STORES)
    assert found.shares[:, 3].mean() == pytest.approx(true_shares(TOPS)[:, 3].mean(), rel=0.15)
    assert 3 not in found.key_sizes


def test_any_size_stands_for_its_style_except_in_a_forecast():
    demand = fitted(loss=0)
    assert weekly_units(demand, 4) == pytest.approx(weekly_units(demand, 7))
    draws = [demand.draw_curves(size, STORES, [AS_OF], [7], 3, seed=0)[0] for size in (4, 7)]
    assert np.array_equal(*draws)
    by_size = np.column_stack([forecast(demand, size) for size in range(4, 8)])
    wanted = weekly_units(demand, 4)[:, None] * demand.sizes(4, STORES).shares
    assert by_size == pytest.approx(wanted)


def forecast(demand, product, week=0):
    ones = np.ones_like(STORES)
    rows = STORES, (AS_OF + 7 * week) * ones, 7 * ones, LIST_PRICE * ones
    return demand.forecast(product, *rows, np.full((len(ones), 1), NAN)).expected


def test_a_forecast_allows_for_ranges_that_are_broken():
    demand, sales = fitted(days=7), sized_history()[1].sales
    last = sales[(sales.day == AS_OF - 7) & (sales.on_hand > 0)]
    checked = set()
    for small, medium, *_ in demand.catalogue.styles[:12]:
        curve, whole = (
            demand.sizes(small, STORES),
            np.isin(STORES, last.store[last.product == medium]),
        )
        kept = forecast(demand, small) / weekly_units(demand, small) / curve.shares[:, 0]
        assert kept == pytest.approx(np.where(whole, 1, 1 - curve.broken_loss))
        checked |= set(whole)
    assert checked == {True, False}


def refit(history, settings=USUAL, catalogue=None):
    demand = fitted(days=7)
    return fit_demand(catalogue or demand.catalogue, history, demand.prior, AS_OF, settings)


def test_a_style_with_no_sales_takes_its_categorys_curve():
    history = sized_history()[1].only(range(4, 8))
    found = refit(replace(history, sales=history.sales[:0])).sizes(4, STORES)
    assert np.abs(found.shares - true_shares(TOPS)).mean() < 0.025


def test_a_history_with_part_of_a_style_is_refused():
    with pytest.raises(ValueError, match=r"whole styles, but lacks \[6, 7\]"):
        refit(sized_history()[1].only([4, 5]))


@pytest.mark.parametrize("name", ["T1", "T1-L"])
def test_settings_may_name_the_style_or_any_size(name):
    history = sized_history()[1].only(range(4, 8))
    demand = refit(history, DemandSettings(own={name: OwnParameters(2, 40, arrival_rate=9)}))
    assert demand.curves(4, STORES, [AS_OF], [7]).arrival_rate == pytest.approx(9)
    assert demand.sizes(4, STORES).broken_loss > 0.3


def test_an_event_for_one_size_covers_its_style():
    catalogue, history = sized_history()
    sales = history.only(range(12)).sales
    history = History(
        tuple(range(12)), replace(sales, covariates=1.0 * (sales.price < 35)[:, None])
    )
    event = Event(AS_OF, AS_OF + 6, {"promotion": 1}, frozenset({"T1-L"}))
    prior = pool(catalogue, history, AS_OF, USUAL)
    usual, planned = (
        fit_demand(catalogue, history, prior, AS_OF, DemandSettings(events=events))
        for events in ((), (event,))
    )
    assert (weekly_units(planned, 4) != weekly_units(usual, 4)).all()
    assert (weekly_units(planned, 8) == weekly_units(usual, 8)).all()


def test_products_without_sizes_are_fitted_beside_styles():
    catalogue, history = sized_history()
    mixed = replace(catalogue, style_ids=(*catalogue.style_ids[:48], *[None] * 24))
    demand = fit_demand(mixed, history, pool(mixed, history, AS_OF, USUAL), AS_OF, USUAL)
    assert not demand.failures
    assert demand.sizes(50, STORES) is None
    assert demand.sizes(4, STORES).broken_loss == pytest.approx(0.4, abs=0.12)


def test_the_sample_lists_each_style_once():
    catalogue = sized_history()[0]
    assert sorted(sampling_order(catalogue, AS_OF, 52)) == [s[0] for s in catalogue.styles]


def closing(units, on_hand=NAN, counts=()):
    """`units` is [sizes, weeks] in one store, whose export leaves out the weeks without a sale."""
    units, on_hand = np.broadcast_arrays(np.array(units, float), on_hand)
    size, week = np.nonzero(units)
    blank = np.full(len(size), NAN)
    figures = units[size, week], blank, on_hand[size, week], blank[:, None]
    counted, day, stock = np.array(counts, int).reshape(-1, 3).T
    rows = SizeRows(
        len(units),
        Sales(size, 0 * size, 7 * week, 7 + 0 * week, *figures),
        StockCounts(counted, 0 * counted, day, 1.0 * stock, NAN * stock),
    )
    return size_tables(rows, np.array([0]), 7 * np.arange(units.shape[1]), 7).closing[0].T


def test_a_size_is_out_from_its_last_sale_when_a_later_count_finds_none():
    found = closing([[1, 1, 0], [1, 0, 0], [0, 0, 0]], counts=[(0, 21, 2), (1, 21, 0)])
    np.testing.assert_array_equal(found, [[NAN, 2, 2], [0, 0, 0], [0, 0, 0]])


def test_without_stock_figures_only_an_implausible_silence_is_taken_for_a_sell_out():
    assert np.isnan(closing([[1, 1, 1, 1], [1, 0, 0, 0]])).all()
    np.testing.assert_array_equal(closing([[40] * 4, [40, 0, 0, 0]])[1], [NAN, 0, 0, 0])


def test_the_likelihood_of_a_cell_is_that_of_its_parts():
    parts = Parts(
        *map(np.array, ([0, 0, 0], [3.0, 1, 2], np.log([0.5, 0.2, 0.3]), [False, True, True]))
    )
    observed = Observed(np.array([[6.0]]), np.array([[True]]), np.array([[False]]), [parts])

    def by_hand(log_mean):
        first, second, third = (nbinom(5, 5 / (5 + s * np.exp(log_mean))) for s in (0.5, 0.2, 0.3))
        return first.logpmf(3) + second.logsf(0) + third.logsf(1)

    total, score, weight = observed.likelihood(np.array([[1.5]]), np.array([0.2]))
    below, at, above = (by_hand(1.5 + step) for step in (-1e-4, 0, 1e-4))
    assert total[0] == pytest.approx(at)
    assert score[0, 0] == pytest.approx((above - below) / 2e-4)
    assert weight[0, 0] == pytest.approx((2 * at - above - below) / 1e-8, rel=1e-4)


@pytest.mark.parametrize(("units", "demand"), [(1, 0.5), (3, 2.0), (2, 30.0)])
def test_the_time_to_a_sell_out_agrees_with_simulated_shoppers(units, demand):
    times = np.random.default_rng(0).gamma(units, 1 / demand, 200_000)
    found = share_before_selling_out(np.array([1.0 * units]), np.array([demand]))
    assert found[0] == pytest.approx(times[times < 1].mean(), rel=0.01)
