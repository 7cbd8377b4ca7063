"""A simulated chain with sizes, days in transit and a cost for each parcel.

Every figure is assumed. It shares no code with the planner's model of sizes, so it can judge it.
Tables are [styles, stores, sizes] unless they say otherwise. A policy is a function from a
`Trade` to prices [styles, stores] and shipments, which are rows of style, source, destination,
size and units:

    chain = sized_chain(seed=0)
    play(chain, cover_rule).revenue / best_calendar(chain)
"""

from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from core.store.poisson import sell

SIZES = "XS", "S", "M", "L", "XL"
KEY_SIZES = 2, 3, 1  # the most popular first
SIZE_CURVE = np.array([0.10, 0.22, 0.33, 0.23, 0.12])
LADDER = 1 - np.arange(8) / 10  # as shares of the list price
NO_SHIPMENTS = np.empty((0, 5), np.int64)
_PLENTY = 10**6


@dataclass(frozen=True)
class Design:
    stores: int = 24
    styles: int = 48  # in each season
    categories: int = 3
    units_bought: float = 14  # for an average style and store
    weekly_units: float = 0.7  # that it sells at launch
    fade: float = 0.05
    full_price_weeks: int = 8
    clearance_weeks: int = 8
    salvage: float = 0.1  # of the list price
    broken_loss: float = 0.4  # where M is out, or S and L both are
    substitution: float = 0.0  # the share of shoppers who would take a neighbouring size
    transfer_weeks: int = 1
    transfer_cost: float = 1.0
    shipment_cost: float = 12.0

    # Standard deviations of logs.
    traffic_spread: float = 0.45
    appeal_spread: float = 0.4
    buying_error: float = 0.3  # in the buyer's guess of a style's appeal
    liking_spread: float = 0.45  # of one store for one style
    tilt_spread: float = 0.2  # of a store's shoppers, for each step in size

    @property
    def weeks(self):
        return self.full_price_weeks + self.clearance_weeks


class Assortment:
    """One season's styles, their stock, and the luck of their shoppers."""

    def __init__(self, design, random, traffic, shares, medians):
        size = design.styles, design.stores
        self.design, self.shares = design, shares
        self.category = np.arange(design.styles) % design.categories
        self.list_price = random.choice([40.0, 50.0, 60.0, 70.0, 80.0], design.styles)
        self.median = medians[self.category] + random.normal(0, 0.03, design.styles)
        appeal = _around_one(random, design.appeal_spread, design.styles)
        guess = appeal * _around_one(random, design.buying_error, design.styles)
        self.usual_units = design.weekly_units * np.outer(appeal, traffic)
        self.liking = _around_one(random, design.liking_spread, size)
        bought = design.units_bought * np.outer(guess, traffic)[..., None] * SIZE_CURVE
        self.stock = np.rint(bought).astype(np.int64)
        # For shoppers who take only their size, or also the one above, or also the one below.
        self.luck = random.random((design.weeks, 3, *self.stock.shape))

    def lift(self, price_shares):
        """Sales against those at the list price; both are [styles, any]. Logistic."""
        median = self.median[:, None]
        return expit((median - price_shares) / 0.2) / expit((median - 1) / 0.2)

    def interest(self, weeks):
        return (1 - self.design.fade) ** weeks

    def mean_demand(self, week, prices, broken):
        units = self.usual_units * self.liking * self.lift(prices / self.list_price[:, None])
        units = units * self.interest(week) * (1 - self.design.broken_loss * broken)
        return units[..., None] * self.shares

    def buyers(self, week, prices, broken):
        """[kinds of shopper, styles, stores, sizes]. One who buys at a price buys at any lower."""
        flexible = self.design.substitution
        kinds = np.array([1 - flexible, flexible / 2, flexible / 2] if flexible else [1.0])
        means = np.multiply.outer(kinds, self.mean_demand(week, prices, broken))
        luck = self.luck[week, : len(kinds)].ravel()
        return sell(means.ravel(), np.full(means.size, _PLENTY), luck)[0].reshape(means.shape)


def is_broken(stock):
    first, second, third = (stock[..., size] == 0 for size in KEY_SIZES)
    return first | (second & third)


def units_sold(buyers, stock):
    """Shoppers take their own size first. Those who are flexible then try the next."""
    sold = np.minimum(buyers[0], stock)
    unserved = []
    for flexible in buyers[1:]:
        served = np.minimum(flexible, stock - sold)
        sold += served
        unserved.append(flexible - served)
    if unserved:
        sold[..., 1:] += np.minimum(unserved[0][..., :-1], (stock - sold)[..., 1:])
        sold[..., :-1] += np.minimum(unserved[1][..., 1:], (stock - sold)[..., :-1])
    return sold


class Trade:
    """A season as a week opens, with its record. Takings and costs are the clearance's."""

    def __init__(self, assortment):
        self.assortment, self.design, self.week = assortment, assortment.design, 0
        self.stock = assortment.stock.copy()
        self.prices = assortment.list_price[:, None].repeat(self.design.stores, axis=1)
        # [weeks, styles, stores, sizes]: what reaches the shelf as each week opens.
        weeks = self.design.weeks + self.design.transfer_weeks + 1
        self.due = np.zeros((weeks, *self.stock.shape), np.int64)
        self.shelves, self.sold, self.charged = [], [], []  # a table for each week
        self.takings = self.costs = 0.0
        self.parcels = self.units_moved = 0

    @property
    def weeks_left(self):
        return self.design.weeks - self.week

    @property
    def arriving(self):
        """[weeks left, styles, stores, sizes]. This week's arrivals are already in the stock."""
        return self.due[self.week : self.design.weeks]

    @property
    def revenue(self):
        """Takings and salvage, less the costs of transfers."""
        left = (self.stock + self.due.sum(axis=0)).sum(axis=(1, 2))
        return self.takings - self.costs + self.design.salvage * left @ self.assortment.list_price

    def run_week(self, prices, shipments=NO_SHIPMENTS):
        design = self.design
        style, source, destination, size, units = np.reshape(shipments, (-1, 5)).astype(int).T
        np.subtract.at(self.stock, (style, source, size), units)
        if (self.stock < 0).any() or (units < 1).any() or (prices > self.prices + 1e-9).any():
            raise ValueError("The policy sent stock that a store lacks, or raised a price.")
        np.add.at(self.due[self.week + design.transfer_weeks], (style, destination, size), units)
        self._receive()
        parcels = len(set(zip(source, destination, strict=True)))
        self.parcels, self.units_moved = self.parcels + parcels, self.units_moved + units.sum()
        self.costs += design.shipment_cost * parcels + design.transfer_cost * units.sum()

        buyers = self.assortment.buyers(self.week, prices, is_broken(self.stock))
        sold = units_sold(buyers, self.stock)
        self.shelves.append(self.stock)
        self.sold.append(sold)
        self.charged.append(prices)
        if self.week >= design.full_price_weeks:
            self.takings += float((sold.sum(axis=2) * prices).sum())
        self.stock, self.prices, self.week = self.stock - sold, prices, self.week + 1
        self._receive()

    def _receive(self):
        self.stock += self.due[self.week]
        self.due[self.week] = 0


@dataclass(frozen=True)
class SizedChain:
    design: Design
    last: Assortment
    current: Assortment

    @cached_property
    def last_season(self):
        return _to_the_end(_at_clearance(self.last), cover_rule)

    @cached_property
    def opening(self):
        """This season at its first review. Do not trade on it: `play` takes a copy."""
        return _at_clearance(self.current)


def sized_chain(seed, **changes):
    """`changes` are to the fields of `Design`."""
    design, random = Design(**changes), np.random.default_rng(seed)
    traffic = random.lognormal(0, design.traffic_spread, design.stores)
    tilt = random.normal(0, design.tilt_spread, (design.stores, 1))
    shares = SIZE_CURVE * np.exp(tilt * (np.arange(len(SIZES)) - 2))
    medians = random.uniform(0.64, 0.76, design.categories)
    common = traffic / traffic.mean(), shares / shares.sum(axis=1, keepdims=True), medians
    return SizedChain(design, *(Assortment(design, random, *common) for _ in range(2)))


def play(chain, policy):
    """This season's clearance under a policy. Every policy meets the same shoppers."""
    return _to_the_end(deepcopy(chain.opening, {id(chain.current): chain.current}), policy)


def cover_rule(trade):
    """Cut a style everywhere, by one rung where its stock would last twice the weeks left.

    Where it would last four times as long, cut by two. It stops at 50% off.
    """
    pace = np.mean(trade.sold[-2:], axis=0).sum(axis=(1, 2))
    cover = trade.stock.sum(axis=(1, 2)) / np.maximum(pace, 0.5) / trade.weeks_left
    list_price = trade.assortment.list_price[:, None]
    rung = np.rint(10 * (1 - trade.prices / list_price)).astype(int)
    rung += np.digitize(cover, [2, 4])[:, None]
    return list_price * LADDER[np.minimum(rung, 5)], NO_SHIPMENTS


def best_calendar(chain):
    return best_path(chain)[0]


def best_path(chain):
    """The best path of discounts for all styles and stores in hindsight: its revenue and rungs."""
    season, design = chain.current, chain.design
    list_price, everywhere = season.list_price, np.ones((design.styles, design.stores))
    buyers = {
        (week, rung, broken): season.buyers(week, list_price[:, None] * share, broken * everywhere)
        .astype(np.int16)
        for week in range(design.full_price_weeks, design.weeks)
        for rung, share in enumerate(LADDER)
        for broken in (False, True)
    }  # fmt: skip

    def at_list(units):
        return units.reshape(design.styles, -1).sum(axis=1) @ list_price

    def best(week, highest, stock):
        if week == design.weeks:
            return design.salvage * at_list(stock), ()
        broken, found = is_broken(stock)[..., None].repeat(len(SIZES), axis=-1), (0.0, ())
        for rung in range(highest, len(LADDER)):
            come = np.where(broken, buyers[week, rung, True], buyers[week, rung, False])
            sold = units_sold(come, stock)
            later, path = best(week + 1, rung, stock - sold)
            found = max(found, (LADDER[rung] * at_list(sold) + later, (rung, *path)))
        return found

    return best(design.full_price_weeks, 0, chain.opening.stock.astype(np.int16))


def told_units(trade):
    """Weekly units at the list price with a full range, [styles, stores, weeks left].

    All is told but each store's liking for each style, which is learned from its sales.
    """
    season, weight = trade.assortment, 1 / np.expm1(trade.design.liking_spread**2)
    due = 0.0
    for week, (shelf, prices) in enumerate(zip(trade.shelves, trade.charged, strict=True)):
        means = season.mean_demand(week, prices, is_broken(shelf)) / season.liking[..., None]
        # A size that sold its last of n units was on the shelf for about n / (n + 1) of the week.
        due += (means * np.where(trade.sold[week] < shelf, 1, shelf / (shelf + 1))).sum(axis=2)
    liking = (weight + np.sum(trade.sold, axis=(0, 3))) / (weight + due)
    ahead = season.interest(np.arange(trade.week, trade.design.weeks))
    return (season.usual_units * liking)[..., None] * ahead


def told_curves(trade):
    """The nearest Weibull curves: rate [styles, stores, weeks left], shape and scale [styles]."""
    season = trade.assortment
    log_lift, shapes = np.log(season.lift(LADDER)), np.linspace(1, 5, 41)
    fits = [np.polyfit(LADDER**shape, log_lift.T, 1, full=True)[:2] for shape in shapes]
    best = np.argmin([error for _, error in fits], axis=0)
    slope, height = np.array([fits[n][0][:, style] for style, n in enumerate(best)]).T
    rate = told_units(trade) * np.exp(height)[:, None, None]
    return rate, shapes[best], season.list_price * (-slope) ** (-1 / shapes[best])


def _around_one(random, spread, size):
    return random.lognormal(-(spread**2) / 2, spread, size)


def _at_clearance(assortment):
    trade = Trade(assortment)
    for _ in range(assortment.design.full_price_weeks):
        trade.run_week(trade.prices)
    return trade


def _to_the_end(trade, policy):
    while trade.weeks_left:
        trade.run_week(*policy(trade))
    return trade
