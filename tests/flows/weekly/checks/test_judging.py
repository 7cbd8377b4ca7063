"""Each check on figures made up for it. `test_holding` runs them on a whole chain."""

import math
from dataclasses import replace
from datetime import date, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.demand.prior import Health
from core.errors import SellthroughError
from core.model.clashes import shortfall_note
from core.planning.facts import LeftOutStore, RunFacts, UnreportedStore
from db.checks import PriceMoves, ProductFigures, StockBalance
from flows.config import parse_config
from flows.weekly.checks import CHECKS, Evidence, judge
from flows.weekly.isolation import reason_for
from tests.core.random_problems import one_store

AS_OF = date(2025, 10, 27)
IDS = [f"P{number}" for number in range(10)]
PRODUCT = ProductFigures("", None, True, 100, 80, 2.0, 3.0, [50, 45, 55, 50, 60], [80] * 5, 52)
NO_FIT = {"planned": False, "reason": reason_for("fitted", SellthroughError("no prices"))}
CLASH = {"planned": False, "reason": reason_for("planned", SellthroughError("rules clash"))}
SHORT = shortfall_note(one_store(1, 1, rules={"max_leftover": 10}), 1244.5)
BUG = {"planned": False, "reason": reason_for("planned", IndexError())}


def products(count=10, of=10, **changes):
    return {
        "products": [
            replace(PRODUCT, product_id=name, **(changes if n < count else {}))
            for n, name in enumerate(IDS[:of])
        ]
    }


def moves(count=0, of=10, compared=12, halved=0):
    """Every price is cut, and those of `count` products further than was foreseen."""
    return {
        "moves": [
            PriceMoves(name, None, 12, 12, halved, compared, 12 * (n < count), False)
            for n, name in enumerate(IDS[:of])
        ]
    }


def stock(found):
    return {"stock": [StockBalance(name, 100, found) for name in IDS]}


def facts(missing_days=0, late=(), **others):
    stores = tuple(UnreportedStore(f"S{n}", date(2025, 10, 19), s) for n, s in enumerate(late))
    return {"facts": RunFacts(AS_OF - timedelta(days=missing_days + 1), stores, **others)}


SOUND = Evidence(
    as_of=AS_OF,
    health=Health(False, 2.0, ()),
    stores=12,
    share_counted=0,
    own_parameters=(),
    earlier_run_id=1,
    new_terms=(),
    **products() | moves() | stock(100) | facts(),
)


def remarks(changes, settings=None):
    checks = judge(replace(SOUND, **changes), parse_config(settings or {}, "test").check_limits())
    assert [check.name for check in checks] == list(CHECKS)
    return {
        check.name: ("warns" if check.passed else "fails", check.detail)
        for check in checks
        if check.warning or not check.passed
    }


PASSING = {
    "an ordinary week in which every price is cut, as foreseen": {},
    "a first run": {"earlier_run_id": None, "stock": [], **moves(compared=0)},
    "a weekly export six days old": facts(6),
    "a sale that sells ten times as much": products(
        recent_units=[600, 45, 55, 50, 60], recent_prices=[56, 80, 80, 80, 80]
    ),
    "the week after that sale": products(recent_units=[40, 600, 55, 50, 60]),
    "a launch": products(recent_units=[500, 20, 0, 0, 0], forecast_units=400),
    "one steady seller that stops": products(1, recent_units=[0, 45, 55, 50, 40]),
    "slow sellers with a blank week": products(
        of=3, recent_units=[0, 1, 2, 1, 1], forecast_units=1
    ),
    "a curve that is flat at a deep discount": products(elasticity=0.01),
    "an analyst's own curve": {"own_parameters": IDS, **products(elasticity=28, forecast_units=1)},
    "two products in ten that surprise": moves(2),
    "nothing to plan": {"products": [], "moves": [], "stock": []},
}


@pytest.mark.parametrize("case", PASSING)
def test_sound_data_passes_without_a_remark(case):
    assert remarks(PASSING[case]) == {}


@pytest.mark.parametrize(
    ("name", "outcome", "said", "changes"),
    [
        ("sales_up_to_date", "fails", "the 7 days", facts(7)),
        ("sales_up_to_date", "warns", "counted since", facts(13) | {"share_counted": 0.9}),
        ("sales_up_to_date", "fails", "the 14 days", facts(14) | {"share_counted": 0.9}),
        ("sales_up_to_date", "warns", "no sales", {"facts": RunFacts()}),
        ("sales_up_to_date", "warns", "the 30 days", facts(30) | {"products": []}),
        ("stores_reported", "warns", "S3", facts(late=[0.08] * 4)),
        ("stores_reported", "fails", "6 of 12 stores", facts(late=[0.03] * 6)),
        ("stores_reported", "fails", "60% of the usual sales", facts(late=[0.6])),
        ("stores_reported", "warns", "S5", facts(late=[0] * 6)),
        ("data_understood", "warns", "Web", facts(left_out=(LeftOutStore("Web", 1, 0.9),))),
        ("products_reported", "warns", "P0, P1.", products(2, recent_units=[0, 45, 55, 50, 60])),
        ("sales_volume", "warns", "1,100 units", products(recent_units=[110, 45, 55, 50, 60])),
        ("sales_volume", "fails", "factor of 10.0", products(recent_units=[600, 45, 55, 50, 60])),
        ("sales_volume", "fails", "factor of 4.5", products(recent_units=[10, 45, 55, 50, 60])),
        ("stock_accounted_for", "fails", "50% is unaccounted for", stock(50)),
        ("stock_accounted_for", "warns", "delivered", stock(200)),
        ("stock_accounted_for", "fails", "6.0 times as much", stock(600)),
        ("prices_plausible", "warns", "2 of 10 products", products(2, price=8000)),
        ("prices_plausible", "fails", "3 of 10", products(3, recent_prices=[0.8, 80, 80, 80, 80])),
        ("fit_converged", "warns", "The plain model", {"health": Health(True, 2.0, ())}),
        ("fit_converged", "warns", "Odd.", {"health": Health(False, 2.0, ("Odd.",))}),
        ("fit_converged", "fails", "not converge", {"health": Health(False, math.nan, ())}),
        ("fit_converged", "fails", "29.00", {"health": Health(False, 29.0, ())}),
        ("products_fitted", "warns", "P0: It could not be fitted", products(1, of=2, **NO_FIT)),
        ("products_fitted", "fails", "2 of 2", products(of=2, **NO_FIT)),
        ("products_fitted", "fails", "IndexError", products(3, **BUG)),
        ("products_fitted", "warns", "rules clash", products(9, **CLASH)),
        ("elasticities_plausible", "warns", "P0 (28)", products(1, elasticity=28)),
        ("elasticities_plausible", "fails", "3 of 10", products(3, elasticity=28)),
        ("elasticities_plausible", "fails", "(nan)", products(elasticity=math.nan)),
        (
            "elasticities_plausible",
            "fails",
            "(0.0005)",
            products(elasticity=0.0005, elasticity_at_list_price=0.001),
        ),
        ("forecast_near_sales", "fails", "1.0e+191", products(1, forecast_units=1e191)),
        ("forecast_near_sales", "fails", "P0 is furthest", products(1, forecast_units=None)),
        ("forecast_near_sales", "fails", "100 units", products(forecast_units=10)),
        ("targets_met", "warns", "2,469.0 units in all: P1 (1,234.5)", products(2, notes=SHORT)),
        ("price_moves", "fails", "30% go more than", moves(3)),
        ("price_moves", "warns", "have changed since", moves(10) | {"new_terms": IDS}),
        ("price_moves", "fails", "P9", moves(10) | {"new_terms": IDS[:2]}),
        ("price_moves", "warns", "P0, P1", moves(2, of=2)),
        ("price_moves", "warns", "by half or more", moves(compared=0, halved=12)),
    ],
)
def test_each_fault_is_named_by_its_own_check_alone(name, outcome, said, changes):
    found = remarks(changes)
    assert list(found) == [name]
    assert found[name][0] == outcome
    assert said in found[name][1]


def test_a_file_without_half_the_products_is_held():
    outcome, detail = remarks(products(5, recent_units=[0, 45, 55, 50, 60]))["products_reported"]
    assert outcome == "fails"
    assert detail.endswith("The limit is 40% (checks.max_missing_share).")


def test_the_limits_are_settings():
    assert remarks(moves(4), {"checks": {"max_unforeseen_share": 0.5}}) == {}
    assert remarks(facts(9), {"schedule": {"max_missing_days": 9}}) == {}
    stricter = {"schedule": {"max_missing_days": 9}, "checks": {"max_missing_days": 2}}
    assert remarks(facts(3), stricter)["sales_up_to_date"][0] == "fails"
    with pytest.raises(SellthroughError, match=r"checks\.max_missing_share is 40"):
        parse_config({"checks": {"max_missing_share": 40}}, "test")


FIGURE = st.one_of(st.none(), st.sampled_from([0, 1e-300, 1, 50, 1e300, math.inf, math.nan]))
WEEKS = st.lists(st.sampled_from([0, 0, 1, 30, 1e9]), min_size=5, max_size=5)


@given(
    st.lists(st.tuples(FIGURE, FIGURE, WEEKS, WEEKS, FIGURE), max_size=4),
    st.sampled_from([{}, {"min_units": 1, "min_products": 1}]),
)
def test_any_figures_get_a_finding_from_every_check(figures, limits):
    odd = [ProductFigures(f"P{n}", None, True, 100, 80, *each) for n, each in enumerate(figures)]
    found = remarks({"products": odd, **facts(9)}, {"checks": limits})
    if any(p.elasticity is None or not math.isfinite(p.elasticity) for p in odd):
        assert "elasticities_plausible" in found
