import numpy as np
import pytest

from core.planning.reporting import StoreTotals, who_reported


def reporting(*stores, days=7, closes=None):
    """Each store's units by period, from day 0. A store has as many rows as units."""
    rows = [(s, days * n, u) for s, sold in enumerate(stores) for n, u in enumerate(sold) if u]
    store, day, units = np.array(rows).T
    totals = StoreTotals(store, day, 0 * day + days, 1.0 * units, 1.0 * units)
    return who_reported(totals, np.array(closes or [np.inf] * len(stores)))


def silent(found):
    return {silence.store: silence.since for silence in found.silences}


def test_a_store_whose_last_week_is_missing_is_found_with_its_usual_share():
    found = reporting([30] * 8, [9, 11, 10, 12, 8, 10, 10, 0])
    assert (silent(found), found.until) == ({1: 49}, 56)
    assert found.sales_share == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize("sold", [[1, 0, 2, 0, 1, 1, 0, 0], [2] * 7 + [0], [0] * 8])
def test_a_quiet_store_or_a_warehouse_has_reported(sold):
    assert not silent(reporting([30] * 8, sold))


def test_a_stray_row_is_not_a_report():
    assert silent(reporting([90] * 8, [90] * 7 + [1])) == {1: 49}


def test_a_quiet_week_everywhere_is_not_a_missing_report():
    assert not silent(reporting([90] * 7 + [5], [90] * 7 + [4]))


def test_a_store_that_shuts_on_sundays_has_reported_but_one_that_stops_on_thursday_has_not():
    week = [20] * 6 + [0]
    assert not silent(reporting([20] * 28, week * 4, days=1))
    assert silent(reporting([20] * 28, week * 3 + [20] * 4, days=1)) == {1: 25}


def test_a_week_that_has_not_ended_is_not_overdue():
    store, day = np.array([[0] * 4 + [1] * 4, [3, 10, 17, 24, 0, 7, 14, 21]])
    totals = StoreTotals(store, day, 0 * day + 7, np.full(8, 50.0), np.full(8, 50.0))
    assert not who_reported(totals, np.full(2, np.inf)).silences


def test_a_store_owes_no_report_from_the_day_that_it_closes():
    assert not silent(reporting([30] * 8, [30] * 4, closes=[np.inf, 28]))


def test_poisson_stores_are_seldom_named_by_chance():
    rng = np.random.default_rng(0)
    sold = rng.poisson(rng.uniform(0.2, 8, (2000, 1)), (2000, 10))
    assert len(reporting(*sold).silences) < 0.015 * len(sold)


def test_a_gap_is_found_throughout_the_window_and_named_while_it_is_recent():
    found = reporting([30] * 10, [30, 30, 0, *[30] * 7], [*[30] * 7, 0, 0, 30], [1, 1, 0, *[1] * 7])
    assert found.gaps == ((1, 14, 20), (2, 49, 62))
    assert found.recent_gaps == [(2, 49, 62)]
