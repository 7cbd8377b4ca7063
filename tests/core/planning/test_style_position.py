from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from core.demand import Catalogue, DemandSettings, History
from core.demand.data import Deliveries, calendar_date
from core.demand.size_names import is_size, size_order
from core.planning.build_problem import Outlet, Terms, build_problem
from core.planning.deliveries import departure_days, with_deliveries
from core.planning.house_rules import HouseRules
from core.planning.style_position import by_style, style_notes, style_position
from tests.core.planning.records import (
    AS_OF,
    NAN,
    as_counts,
    as_movements,
    as_sales,
    count,
    position,
    sale,
    weeks,
)

L, M, S, HAT = range(4)
CATALOGUE = Catalogue(
    ("COAT-L", "COAT-M", "COAT-S", "HAT"),
    ("A", "B", "C"),
    (None,) * 4,
    np.full(4, 40.0),
    np.zeros(4),
    np.full(4, 97.0),
    style_ids=("COAT", "COAT", "COAT", None),
    sizes=("L", "M", "S", None),
)
OUTLETS = [Outlet(name, {}) for name in "ABC"]


def delivery(day, units, store=0, product=HAT, sender=-1, sent=NAN):
    return product, store, day, units, sender, sent


def positions(sales=(), counts=(), deliveries=(), ledger=(), transfer_days=7):
    """The coat's and the hat's."""
    table = np.array(deliveries, float).reshape(-1, 6)
    product, store, day, units, sender = table[:, :5].astype(np.int64).T
    sent = departure_days(day, table[:, 5], transfer_days, AS_OF)
    history = History((0, 1, 2, 3), as_sales(sales), as_counts(counts))
    history = replace(history, movements=as_movements(ledger))
    rows = Deliveries(product, store, day, units.astype(float), sender, sent)
    return [
        style_position(AS_OF, CATALOGUE, style, DemandSettings(covariates=()))
        for style in by_style(CATALOGUE, with_deliveries(history, rows, AS_OF))
    ]


def counted(*stock, day=AS_OF, store=0, prices=(NAN,) * 3):
    sizes = zip((S, M, L), stock, prices, strict=True)
    return [count(day, n, price, store, product=size) for size, n, price in sizes]


@pytest.mark.parametrize(
    "names",
    [
        ["XXS", "XS", "S", "S/M", "M", "L", "XL", "2XL", "XXXL", "4X"],
        ["X-Small", "Small", "Medium", "Large", "Extra Large"],
        ["UK 6", "UK 8", "UK 10"],
        ["7", "7½", "8", "8,5", "10"],
        ["W30 L32", "W30 L34", "W32 L30"],
        ["0-3M", "6-9M", "18 months", "2-3Y", "10 years"],
        ["32A", "32B", "34A"],
    ],
)
def test_sizes_are_recognised_and_ordered(names):
    assert all(size_order(a) < size_order(b) for a, b in pairwise(names))
    assert all(map(is_size, names))


def test_other_words_are_no_sizes():
    assert not any(map(is_size, ["Navy", "Casual", "500ml", "2 pack", "", "1 kg", "Slim"]))


def test_sizes_with_another_list_price_are_another_style():
    assert CATALOGUE.styles == ((S, M, L), (HAT,))
    dearer = replace(CATALOGUE, list_price=np.array([44.0, 40, 40, 40]))
    assert dearer.styles == ((L,), (S, M), (HAT,))


def test_a_product_without_sizes_stands_where_it_did():
    rows = weeks((3, 40), (4, 28), (5, 28), product=HAT), [count(56, 20, product=HAT)]
    hat, before = positions(*rows)[1], position(*rows)
    assert hat.stock.tolist() == [11]
    for name, value in vars(before).items():
        np.testing.assert_array_equal(getattr(hat, name), value)


def test_a_size_that_has_not_sold_since_a_markdown_has_the_new_ticket():
    sales = weeks((1, 40), (1, 40), None, None, product=S)
    sales += weeks((2, 40), (2, 40), (1, 28), None, product=M)
    sales += weeks((2, 40), None, None, (2, 28), product=L)
    coat = positions(sales, counted(4, 0, 7))[0]
    assert coat.sizes.names == ("S", "M", "L")
    assert coat.sizes.prices.tolist() == [[28, 28, 28]]
    assert coat.sizes.stock.tolist() == [[4, 0, 7]]
    assert (coat.stock.tolist(), coat.markdowns_taken.tolist()) == ([11], [1])
    assert style_notes(CATALOGUE, coat, OUTLETS) == []


def test_one_coupon_sets_no_size_apart():
    sales = weeks((1, 40), (1, 40), (1, 32), None, product=S) + weeks(*[(3, 40)] * 4, product=M)
    assert positions(sales, counted(4, 4, 4))[0].sizes.prices.tolist() == [[40, 40, 40]]


@pytest.mark.parametrize("evidence", ["counts", "sales"])
def test_sizes_that_were_priced_apart_keep_their_own_old_prices(evidence):
    sales, counts = [], counted(5, 5, 5, prices=(28, 40, 40))
    if evidence == "sales":
        sales = weeks((1, 40), (3, 28), (3, 28), (3, 28), product=S)
        sales += weeks(*[(4, 40)] * 4, product=M) + weeks(*[(2, 40)] * 4, product=L)
        counts = counted(5, 5, 5)
    coat = positions(sales, counts)[0]
    assert coat.prices.tolist() == [28]
    assert coat.sizes.prices.tolist() == [[28, 40, 40]]
    assert "different tickets" in style_notes(CATALOGUE, coat, OUTLETS)[0]


def test_a_store_is_left_out_only_if_most_of_its_sales_have_no_stock_figure():
    sales = [sale(63, n, store=store, product=p) for store in (0, 1) for p, n in ((S, 1), (M, 5))]
    counts = [count(AS_OF, 3, store=0, product=M), count(AS_OF, 3, store=1, product=S)]
    coat = positions(sales, counts)[0]
    assert coat.stores.tolist() == [0]
    assert coat.sizes.unknown.tolist() == [[True, False, False]]
    assert not problem(coat).stores[0].may_receive


@pytest.mark.parametrize(
    ("day", "ledger", "stock", "supply"),
    [
        (55, [], 10, 10),  # before the count
        (56, [], 16, 16),  # during the day that opened with the count
        (65, [(63, 7, 6)], 16, 16),  # the sales file has its receipt
        (62, [(63, 7, 6)], 16, 16),  # booked a day late
        (65, [(63, 7, 5)], 15, 15),  # it came one short
        (65, [(63, 7, -1)], 15, 15),  # a write-off is no receipt
        (69, [(56, 1, 2)], 18, 18),  # another delivery's receipt
        (70, [], 10, 16),
        (77, [], 10, 16),
    ],
)
def test_a_delivery_counts_once(day, ledger, stock, supply):
    ledger = [{"product": HAT, "day": d, "days": n, "units": units} for d, n, units in ledger]
    hat = positions([], [count(56, 10, product=HAT)], [delivery(day, 6)], ledger)[1]
    assert (hat.stock.tolist(), hat.supply) == ([stock], supply)


def test_a_week_that_nets_a_receipt_and_a_dispatch_is_believed():
    both = [delivery(64, 5), delivery(72, 3, store=1, sender=0)]
    ledger = [{"product": HAT, "day": 63, "days": 7, "units": 2}]
    assert positions([], [count(56, 10, product=HAT)], both, ledger)[1].stock.tolist() == [12, 0]


def test_transfers_neither_make_nor_lose_units():
    """Each store is counted truly on a day of its own, while parcels come and go."""
    random = np.random.default_rng(0)
    for _ in range(40):
        moves = []
        for _ in range(6):
            sender, store = random.choice(3, 2, replace=False)
            sent = random.integers(50, 74)
            stated = sent if sent >= AS_OF or random.random() < 0.5 else NAN
            moves.append(
                (delivery(sent + 7, random.integers(1, 5), store, HAT, sender, stated), sent)
            )

        def shelf(store, day, moves=moves):
            came = sum(m[3] for m, _ in moves if m[1] == store and m[2] < day)
            return 30 + came - sum(m[3] for m, sent in moves if m[4] == store and sent < day)

        days = random.integers(52, AS_OF + 1, 3)
        counts = [count(d, shelf(s, d), store=s, product=HAT) for s, d in enumerate(days)]
        assert positions([], counts, [move for move, _ in moves])[1].supply == 90


def problem(coat, outlets=OUTLETS, curve=None, **rules):
    terms = Terms(40.0, None, 0, calendar_date(97), HouseRules(**rules))
    n = len(coat.stores)
    curves = np.ones((n, 4)), np.full(n, 2.0), np.full(n, 30.0)
    return build_problem(terms, outlets, coat, curves, calendar_date(AS_OF), curve)


def test_the_problem_states_sizes_transit_and_parcels():
    deliveries = [
        delivery(77, 2, store=1, product=M, sender=0),
        delivery(66, 1, store=0, product=L, sender=1),
        delivery(98, 9, store=0, product=S),  # after the season
        delivery(84, 4, store=2, product=S),  # after the store has closed
    ]
    coat = positions([], counted(1, 2, 3) + counted(4, 5, 6, store=1), deliveries)[0]
    curve = SimpleNamespace(
        shares=np.tile([0.2, 0.5, 0.3], (3, 1)), key_sizes=(1, 2), broken_loss=0.4
    )
    outlets = [*OUTLETS[:2], Outlet("C", {}, calendar_date(80))]
    built = problem(coat, outlets, curve, transfer_days=7, shipment_cost=12, max_destinations=2)
    assert (built.sizes, built.key_sizes, built.broken_range_loss) == (
        ["S", "M", "L"],
        ["M", "L"],
        0.4,
    )
    assert built.opening_stock_by_size().tolist() == [[1, 2, 3], [4, 5, 6], [0, 0, 0]]
    assert [[d.model_dump() for d in store.deliveries] for store in built.stores] == [
        [],
        [{"time": 1, "units": 2, "size": "M", "source": "A"}],
        [],
    ]
    assert [r.model_dump() for r in built.stores[0].receipts] == [{"source": "B", "size": "L"}]
    rules = built.rules
    assert (rules.transfer_time, rules.shipment_cost, rules.max_destinations) == (1, 12, 2)
