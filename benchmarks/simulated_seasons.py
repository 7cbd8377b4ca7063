"""Simulated fashion seasons with known demand, for the estimator's benchmarks and tests.

Every figure here is assumed. Apart from the Weibull family, nothing follows the estimator's form:
interest rises for two weeks and then fades ever faster, and stores differ in what they will pay.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit, ndtr

from core.backtest.replay import Line, Season
from core.backtest.world import TrueDemand
from core.demand import Catalogue, History, Sales, calendar_date
from core.planning.build_problem import Outlet, Terms
from core.planning.house_rules import HouseRules
from core.planning.position import Position

AS_OF = 20_000
CATEGORIES = 3
DISPERSION = 0.15
PRODUCT_LEVELS, PAIR_LEVELS = 0.5, 0.25  # standard deviations of log demand
SIZE_CURVE = np.array([0.10, 0.22, 0.33, 0.23, 0.12])
BROKEN_RANGE_LOSS = 0.4  # while the middle size is out, or both of those beside it
BRISK = {"units": 10, "variety": 1 / 3}  # a chain that is easier to learn than the default

# The share that buys at a price, from the median willingness to pay and its relative spread.
FAMILIES = {
    "weibull": lambda price, median, spread: 0.5 ** ((price / median) ** (1 / spread)),
    "logistic": lambda price, median, spread: expit((1 - price / median) / (0.7 * spread)),
    "log-normal": lambda price, median, spread: ndtr(np.log(median / price) / (1.1 * spread)),
}


def buying_chance(family, median, spread, prices):
    return FAMILIES[family](prices, median, spread)


@dataclass(frozen=True)
class Kind:
    """What is settled about a product's demand before its own traits are drawn."""

    family: str
    list_price: float
    units: np.ndarray  # [stores] sold in a typical product's first week
    medians: np.ndarray  # [stores] of the willingness to pay
    spread: float
    fade: float
    weeks: int
    variety: float

    def draw(self, random, size=()):
        """Shoppers at a typical level, [*size, stores, weeks], and the chance that one buys."""
        median, spread, fade = (
            random.lognormal(0, self.variety * deviation, (*size, 1))
            for deviation in (0.06, 0.1, 0.25)
        )
        chance = partial(buying_chance, self.family, self.medians * median, self.spread * spread)
        age = np.arange(self.weeks)
        faded = self.fade * fade * age * (0.5 + 0.5 * age / self.weeks)
        life = np.exp(0.1 * np.minimum(age, 2) - faded)
        life /= chance(self.list_price).mean(axis=-1, keepdims=True)
        return self.units[:, None] * life[..., None, :], chance


@dataclass(frozen=True)
class Product:
    kind: Kind
    list_price: float
    world: TrueDemand
    stock: np.ndarray

    def elasticity(self, prices):
        """Each store's true elasticity."""
        above, below = (self.world.buying_chance(prices * f) for f in (1.001, 1 / 1.001))
        return np.log(below / above) / (2 * np.log(1.001))


@dataclass(frozen=True)
class Chain:
    """The first `past` products are last season's; the others are on sale at AS_OF."""

    catalogue: Catalogue
    products: list[Product]
    history: History
    past: int
    weeks_traded: int

    def season(self, settings, **rules):
        """The rest of this season, ready to be replayed under these house rules."""
        on_sale = range(self.past, len(self.products))
        lines = [self._line(product, settings, HouseRules(**rules)) for product in on_sale]
        outlets = [Outlet(store, {}) for store in self.catalogue.store_ids]
        teachers = self.history.products
        return Season(self.catalogue, outlets, settings, AS_OF, lines, self.history, teachers)

    def _line(self, index, settings, rules):
        product, sales = self.products[index], self.history.only([index]).sales
        stores = np.arange(len(product.stock))
        stock = product.stock - np.bincount(sales.store, sales.units, len(stores)).astype(int)
        prices, none = np.full(len(stores), product.list_price), np.zeros_like(stores)
        shoppers = product.world.shoppers[:, self.weeks_traded :]
        end = calendar_date(self.catalogue.season_end[index])
        return Line(
            product=index,
            first_review=AS_OF,
            terms=Terms(product.list_price, None, 0.0, end, rules),
            opening=Position(stores, stock, prices, none, none, int(sales.units.sum())),
            world=TrueDemand(shoppers, product.world.buying_chance, product.world.dispersion),
            recorded_prices=np.full(shoppers.shape, product.list_price),
            covariates=np.full((*shoppers.shape, len(settings.covariates)), np.nan),
        )


def simulate_chain(
    seed,
    family="weibull",
    markdowns="varied",
    *,
    stores=10,
    units=3,
    variety=1.0,
    products=24,
    weeks=14,
    traded=4,
    sizes=False,
    insight=0.0,
):
    """One past season of `products`, and as many new ones that have sold only at full price.

    A typical product opens by selling `units` a week in a typical store. `variety` scales
    how much the products of a category differ in their response to price and in their fading.
    Last season's `markdowns` are "varied", on the "same dates" for all, "reactive" to slow sales,
    or "missing" from the record. The choice changes nothing about the new season. With `sizes`,
    last season's stock ran out size by size, which its rows do not show. Allocators know each
    store's traffic, and with an `insight` of 1 also how well each product will do there.
    """
    random = np.random.default_rng(seed)
    design = family, stores, units, variety, 2 * products, weeks, insight
    assortment = list(_assortment(random, *design))
    starts = np.repeat([AS_OF - 7 * (traded + 26), AS_OF - 7 * traded], products)
    catalogue = Catalogue(
        product_ids=tuple(f"P{n:05}" for n in range(len(assortment))),
        store_ids=tuple(f"S{n:04}" for n in range(stores)),
        category=tuple(f"C{n % CATEGORIES}" for n in range(len(assortment))),
        list_price=np.array([product.list_price for product in assortment]),
        season_start=starts.astype(float),
        season_end=starts + 7.0 * weeks - 1,
    )
    rows = []
    for index, product in enumerate(assortment):
        own = np.random.default_rng([seed, index])
        if index >= products:
            rows.append(_trade(own, index, product, starts[index], np.zeros(traded)))
        elif markdowns == "reactive":
            rows.append(_trade_reactively(own, index, product, starts[index], weeks, sizes))
        elif markdowns != "missing":
            discounts = _late_markdowns(own, weeks, varied=markdowns == "varied")
            rows.append(_trade(own, index, product, starts[index], discounts))
    history = History(tuple(range(len(assortment))), Sales.join(rows))
    return Chain(catalogue, assortment, history, products, traded)


def _assortment(random, family, stores, units, variety, products, weeks, insight):
    traffic, wealth = units * random.lognormal(0, 0.4, stores), random.lognormal(0, 0.06, stores)
    categories = random.uniform([0.7, 0.3, 0.03], [0.95, 0.5, 0.08], (CATEGORIES, 3))
    for index in range(products):
        list_price = float(random.choice([30, 40, 60, 80, 120]))
        median, spread, fade = categories[index % CATEGORIES]
        medians = list_price * median * wealth
        kind = Kind(family, list_price, traffic, medians, spread, fade, weeks, variety)
        shoppers, chance = kind.draw(random)
        shoppers *= random.lognormal(0, PRODUCT_LEVELS)
        liking = random.lognormal(0, PAIR_LEVELS, stores)
        world = TrueDemand(shoppers * liking[:, None], chance, DISPERSION)
        # Buyers miss the product's appeal, and allocators each store's share of it.
        bought = shoppers.sum(axis=1) * chance(list_price).mean() * random.lognormal(0.45, 0.3)
        bought *= random.lognormal(0, 0.25, stores) * liking**insight
        yield Product(kind, list_price, world, np.ceil(bought).astype(np.int64))


def _late_markdowns(random, weeks, varied):
    first, gap, depth = weeks // 2, weeks // 4, 0.3
    if varied:
        first = random.integers(weeks // 3, 3 * weeks // 4)
        gap, depth = random.integers(2, max(weeks // 3, 2) + 1), random.choice([0.2, 0.3, 0.4])
    week = np.arange(weeks)
    return depth * (week >= first) + 0.2 * (week >= first + gap)


def _trade(random, index, product, start, discounts):
    prices = product.list_price * (1 - discounts)
    means = np.column_stack([product.world.mean_demand(w, p) for w, p in enumerate(prices)])
    demand = random.poisson(means * random.gamma(1 / DISPERSION, DISPERSION, means.shape))
    left = np.maximum(product.stock[:, None] - demand.cumsum(axis=1), 0)
    units = -np.diff(left, prepend=product.stock[:, None])
    return _rows(index, start, prices, units, left)


def _trade_reactively(random, index, product, start, weeks, sizes):
    """From mid-season, each fortnight cuts a further 20% if the stock will outlast the season."""
    curve = SIZE_CURVE if sizes else np.ones(1)
    stock, price = random.multinomial(product.stock, curve), product.list_price
    prices, (units, left) = np.empty(weeks), np.empty((2, len(stock), weeks), np.int64)
    for week in range(weeks):
        due = week >= weeks // 2 - 2 and week % 2 and price > 0.45 * product.list_price
        if due and stock.sum() > 1.5 * (weeks - week) * units[:, week - 2 : week].sum() / 2:
            price -= 0.2 * product.list_price
        mean = product.world.mean_demand(week, price)
        mean *= random.gamma(1 / DISPERSION, DISPERSION, len(mean))
        if sizes:
            out = stock == 0
            mean *= 1 - BROKEN_RANGE_LOSS * (out[:, 2] | out[:, 1] & out[:, 3])
        sold = np.minimum(random.poisson(mean[:, None] * curve), stock)
        stock -= sold
        prices[week], units[:, week], left[:, week] = price, sold.sum(axis=1), stock.sum(axis=1)
    return _rows(index, start, prices, units, left)


def _rows(index, start, prices, units, left):
    """As an export has them: none for a week in which nothing sold."""
    store, week = np.nonzero(units)
    return Sales(
        product=np.full(len(store), index),
        store=store,
        day=start + 7 * week,
        days=np.full(len(store), 7),
        units=units[store, week].astype(float),
        price=prices[week],
        on_hand=left[store, week].astype(float),
        covariates=np.full((len(store), 1), np.nan),
    )
