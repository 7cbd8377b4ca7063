from dataclasses import replace

import numpy as np
import pytest

from benchmarks.sized_chain import KEY_SIZES, NO_SHIPMENTS, play, sized_chain
from benchmarks.sized_records import LAUNCH, catalogue_of, history_of
from core.backtest.preparation import Setup, prepare_lines
from core.backtest.replay import Season, replay
from core.backtest.strategies import hold, strategy
from core.backtest.world import Stress, TrueDemand
from core.demand import DemandSettings, SizeCurve, calendar_date, pool
from core.demand.data import Deliveries
from core.model.decision import Decision, SizeShipment, summed_over_sizes
from core.planning.build_problem import Outlet, Terms
from core.planning.deliveries import with_deliveries
from core.planning.house_rules import HouseRules

SETTINGS = DemandSettings()
STYLES, STORES, START, END = 3, 4, LAUNCH + 7 * 4, LAUNCH + 7 * 8 - 1
FIRST = 5 * STYLES  # this season's first product
RULES = {"transfer_cost": 1, "transfer_days": 7, "shipment_cost": 12}
DESIGN = {"styles": STYLES, "stores": STORES, "full_price_weeks": 4, "clearance_weeks": 4}


def at_full_price(trade):
    return trade.prices, NO_SHIPMENTS


@pytest.fixture(scope="module")
def chain():
    return sized_chain(0, weekly_units=2, units_bought=20, **DESIGN)


@pytest.fixture(scope="module")
def prepare(chain):
    catalogue, history = catalogue_of(chain), history_of(chain, play(chain, at_full_price))
    outlets = [Outlet(store, {}) for store in catalogue.store_ids]
    priors = [pool(catalogue, history, day, SETTINGS) for day in (START, END + 1)]
    setup = Setup(catalogue, outlets, SETTINGS, START, END, Stress(), *priors)

    def season_and_evidence(*deliveries, **rules):
        """A delivery is a size of the first style, a store, a day, units, a sender and a day."""
        size, store, day, units, sender, sent = np.array(deliveries, int).reshape(-1, 6).T
        rows = Deliveries(FIRST + size, store, START + day, 1.0 * units, sender, START + sent)
        whole, rules = with_deliveries(history, rows, END + 1), HouseRules(**RULES | rules)
        terms = [Terms(p, None, 2.0, calendar_date(END), rules) for p in catalogue.list_price]
        prepared, left_out = prepare_lines(setup, whole.only(range(FIRST, 2 * FIRST)), terms)
        assert not left_out
        lines, past = [line for line, _ in prepared], whole.known_on(START, 104)
        season = Season(catalogue, outlets, SETTINGS, START, lines, past, past.products)
        return season, [each for _, evidence in prepared for each in evidence]

    return season_and_evidence


def in_world(season, shoppers, loss=0.0):
    """Every store has so many buyers a week, at any price, who divide evenly among the sizes."""
    sizes = SizeCurve((), np.full((STORES, 5), 0.2), KEY_SIZES, loss)
    world = TrueDemand(np.full((STORES, 4), 1.0 * shoppers), np.ones_like, 0, sizes=sizes)
    return replace(season, lines=[replace(line, world=world) for line in season.lines])


def with_stock(season, stock):
    def stocked(opening):
        table = np.broadcast_to(stock, (STORES, 5)).copy()
        return replace(opening, stock=table.sum(axis=1), sizes=replace(opening.sizes, stock=table))

    return replace(season, lines=[replace(n, opening=stocked(n.opening)) for n in season.lines])


def sending(*shipments):
    def decide(review):
        moves = [SizeShipment(*each) for each in shipments if review.period == 0]
        held = review.position.stock.tolist(), review.position.prices.tolist()
        return Decision(*held, summed_over_sizes(moves), moves)

    return decide


def test_a_style_is_one_line_with_its_stock_and_a_ledger_for_each_size(chain, prepare):
    season, evidence = prepare()
    assert np.array_equal([line.opening.sizes.stock for line in season.lines], chain.opening.stock)
    ledgers = replay(season, strategy("cover", season.lines), 0, 0)
    assert [each.product for each in evidence] == list(range(FIRST, 2 * FIRST))
    supplied = chain.opening.stock.sum(axis=1).ravel().tolist()
    assert [n.units.sum() + n.leftover for n in ledgers] == supplied
    assert [each.supplied.sum() for each in evidence] == supplied
    sold = np.array(play(chain, at_full_price).sold)[4:].sum(axis=2)
    assert np.array_equal([each.units for each in evidence], sold.reshape(4, -1).T)


def test_replayed_sales_agree_with_an_independent_simulator(chain, prepare):
    true, season = chain.current, prepare()[0]
    weekly = (true.usual_units * true.liking)[..., None] * true.interest(np.arange(4, 8))
    sizes = SizeCurve((), true.shares, KEY_SIZES, chain.design.broken_loss)
    worlds = [TrueDemand(units, np.ones_like, 0, sizes=sizes) for units in weekly]
    lines = [replace(n, world=world) for n, world in zip(season.lines, worlds, strict=True)]
    ours = [
        [n.units.sum() for n in replay(replace(season, lines=lines), hold, 0, k)] for k in range(60)
    ]
    theirs, luck, random = [], true.luck, np.random.default_rng(0)
    for _ in range(200):
        true.luck = random.random(luck.shape)
        theirs.append(np.sum(play(chain, at_full_price).sold[4:], axis=(0, 2)).ravel())
    true.luck = luck
    error = np.sqrt(np.var(theirs, axis=0) * (1 / 60 + 1 / 200))
    assert (np.abs(np.mean(ours, axis=0) - np.mean(theirs, axis=0)) <= 4 * error).all()


@pytest.mark.parametrize(
    ("stock", "kept"), [([1, 1, 0, 1, 1], 0.6), ([1, 0, 1, 0, 1], 0.6), ([1, 0, 1, 1, 0], 1)]
)
def test_a_broken_range_slows_the_sizes_that_are_left(prepare, stock, kept):
    season = with_stock(in_world(prepare()[0], 5000, loss=0.4), 10_000 * np.array(stock))
    sold = [ledger.units[0] / STORES / 1000 for ledger in replay(season, hold, 0, 0)[:5]]
    assert sold == pytest.approx(kept * np.array(stock), rel=0.07)


@pytest.mark.parametrize(("days", "week"), [(0, 0), (3, 0), (7, 1), (17, 2)])
def test_a_moved_unit_sells_nowhere_until_it_arrives(prepare, days, week):
    stock = np.zeros((STORES, 5), int)
    stock[0, 1] = 6
    season = with_stock(in_world(prepare(transfer_days=days)[0], 5000), stock)
    due = []

    def decide(review):
        due.append(review.position.supply - review.position.stock.sum())
        return sending((0, 2, 6, 1))(review)

    ledger = replay(replace(season, lines=season.lines[:1]), decide, 0, 0)[1]
    assert ledger.units.tolist() == [6 * (n == week) for n in range(4)]
    assert due == [0] + [6] * week


def test_a_parcel_is_paid_for_once_and_shared_by_its_units(prepare):
    season = with_stock(in_world(prepare()[0], 0), 5)
    ledgers = replay(season, sending((0, 1, 3, 2), (0, 1, 1, 4), (2, 1, 1, 4)), 0, 0)
    costs = np.array([ledger.costs[0] for ledger in ledgers]).reshape(STYLES, 5)
    assert costs.sum() == pytest.approx(2 * 12 + 5 * STYLES)
    assert costs[0] == pytest.approx([0, 0, 3 + 12 * 3 / 12, 0, 2 + 12 / 12 + 12 / 3])
    assert sum(ledger.leftover for ledger in ledgers) == STYLES * STORES * 5 * 5


def test_recorded_deliveries_arrive_on_their_day_under_any_strategy(prepare):
    ordered, in_transit, too_late = (0, 1, 9, 40, -1, 9), (3, 2, 1, 7, 0, -6), (4, 1, 28, 9, -1, 28)
    season, evidence = prepare(ordered, in_transit, too_late)
    ledgers = replay(with_stock(in_world(season, 50_000), 0), hold, 0, 0)
    sold = [ledger.units.tolist() for ledger in ledgers[:5]]
    assert (sold[0], sold[3], sold[4]) == ([0, 40, 0, 0], [7, 0, 0, 0], [0, 0, 0, 0])
    assert evidence[0].supplied[1] == 40
    assert not any(ledger.costs.any() for ledger in ledgers)


def test_baselines_repeat_a_recorded_transfer_as_far_as_the_sender_has_stock(prepare):
    season, _ = prepare((1, 2, 16, 8, 0, 9))
    assert season.lines[0].opening.due is None
    season = with_stock(in_world(season, 0), 5)
    ledger = replay(season, strategy("actual", season.lines), 0, 0)[1]
    assert (ledger.units_moved.tolist(), ledger.costs.sum()) == ([0, 5, 0, 0], 5 + 12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "transfers"), [("heur1", False), ("cover+transfers", False), ("periodic", True)]
)
def test_a_policy_that_may_not_move_stock_keeps_the_recorded_transfers(prepare, name, transfers):
    season = with_stock(in_world(prepare((1, 2, 9, 3, 0, 2), transfers=transfers)[0], 0), 5)
    ledgers = replay(replace(season, lines=season.lines[:1]), strategy(name, season.lines), 0, 0)
    assert [ledger.units_moved.sum() for ledger in ledgers] == [0, 3, 0, 0, 0]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "sharing"), [("heur1", STYLES), ("calendar+transfers", 2)])
def test_a_policy_chooses_parcels_for_all_styles_together(prepare, name, sharing):
    stock = np.zeros((STORES, 5), int)
    stock[0] = 30
    season, routes = with_stock(prepare(max_destinations=1)[0], stock), {}

    def decide(review):
        made = strategy(name, season.lines)(review)
        routes.setdefault(review.period, []).extend(each[:2] for each in made.shipments)
        return made

    ledgers = replay(season, decide, 0, 0)
    assert not any(ledger.faults for ledger in ledgers)
    assert len(routes[0]) == sharing
    assert len(set(routes[0])) == 1
    parcels = sum(len(set(each)) for each in routes.values())
    moved = sum(ledger.units_moved.sum() for ledger in ledgers)
    assert sum(ledger.costs.sum() for ledger in ledgers) == pytest.approx(12 * parcels + moved)
    assert sum(n.revenue for n in ledgers) > sum(n.revenue for n in replay(season, hold, 0, 0))


def test_a_styles_forecast_is_scored_on_the_weeks_that_sold_a_size_out_too(chain, prepare):
    errors = [each.forecast for each in prepare()[1]]
    sold = np.sum(play(chain, at_full_price).sold[4:])
    assert sum(error.units for error in errors) == pytest.approx(sold)
    assert errors[0] == errors[4] != errors[5]
