"""Small chains whose demand is known, and a short way to fit them."""

from dataclasses import dataclass, replace

import numpy as np

from core.demand import Catalogue, DemandSettings, History, Sales, StockCounts, fit_demand, pool
from core.model.reservation import buying_chance

AS_OF = 20_000
LIST_PRICE = 50.0
ELASTICITY, SHAPE = 3.0, 1.5  # neither is what the estimator assumes before it sees data
USUAL = DemandSettings()


def lift(share, elasticity=ELASTICITY):
    """Sales at a share of the list price, over those at the list price."""
    return np.exp(elasticity / SHAPE * (1 - np.asarray(share) ** SHAPE))


def varied_prices(size, seed=0):
    """Shares of the list price, [products, stores, periods]."""
    return np.random.default_rng([seed, 1]).choice([1.0, 0.85, 0.7, 0.55], size)


@dataclass(frozen=True)
class KnownChain:
    catalogue: Catalogue
    sales: Sales

    def keeping(self, rows):
        return replace(self, sales=self.sales[rows])

    def with_sales(self, **columns):
        return replace(self, sales=replace(self.sales, **columns))

    def with_catalogue(self, **columns):
        return replace(self, catalogue=replace(self.catalogue, **columns))

    def fit(self, settings=USUAL, as_of=AS_OF, counts=None):
        products = tuple(range(len(self.catalogue.product_ids)))
        history = History(products, self.sales, counts or StockCounts.none())
        prior = pool(self.catalogue, history, as_of, settings)
        return fit_demand(self.catalogue, history, prior, as_of, settings)


def known_chain(means, shares=1.0, *, stock=None, dispersion=0.0, covariate=np.nan, days=7, seed=0):
    """Draw sales from `means`, [products, stores, periods], for periods that end at AS_OF."""
    random = np.random.default_rng(seed)
    means, shares, covariate = np.broadcast_arrays(means, shares, covariate)
    products, stores, periods = means.shape
    crowds = random.gamma(1 / dispersion, dispersion, means.shape) if dispersion else 1
    units, left = random.poisson(means * crowds).astype(float), np.full(means.shape, np.nan)
    if stock is not None:
        units = np.minimum(units, stock)
        left = stock - units
    product, store, period = np.indices(means.shape).reshape(3, -1)
    first = AS_OF - days * periods
    catalogue = Catalogue(
        product_ids=tuple(f"P{n:02}" for n in range(products)),
        store_ids=tuple(f"S{n:02}" for n in range(stores)),
        category=(None,) * products,
        list_price=np.full(products, LIST_PRICE),
        season_start=np.full(products, float(first)),
        season_end=np.full(products, AS_OF + 55.0),
    )
    sales = Sales(
        product=product,
        store=store,
        day=first + days * period,
        days=np.full(means.size, days),
        units=units.ravel(),
        price=LIST_PRICE * shares.ravel(),
        on_hand=left.ravel(),
        covariates=1.0 * covariate.reshape(-1, 1),
    )
    return KnownChain(catalogue, sales)


def steady_chain(size=(6, 6, 12), level=20.0, **options):
    """Every pair sells `level` a week at the list price, and prices vary at random."""
    shares = varied_prices(size)
    return known_chain(level * lift(shares), shares, **options)


def rows_of(units, on_hand=np.nan, price=10.0, days=7, first=0):
    """A row for each cell of `units`, [stores, periods], that is not NaN."""
    units, on_hand, price = np.broadcast_arrays(np.array(units, float), on_hand, price)
    cells = store, period = np.nonzero(~np.isnan(units))
    figures = (
        units[cells],
        1.0 * price[cells],
        1.0 * on_hand[cells],
        np.full((len(store), 1), np.nan),
    )
    return Sales(0 * store, store, first + days * period, np.full(len(store), days), *figures)


def planned_units(demand, product, share=1.0, weeks=(0,)):
    """What the solvers' parameters give for each store in weeks from AS_OF, [stores, weeks]."""
    stores = np.arange(len(demand.catalogue.store_ids))
    starts = AS_OF + 7 * np.array(weeks)
    rate, shape, scale = demand.curves(product, stores, starts, np.full(len(starts), 7))
    price = share * demand.catalogue.list_price[product]
    return rate * buying_chance(price, shape[:, None], scale)


def diagnosed(demand, product, share=1.0):
    stores = np.arange(len(demand.catalogue.store_ids))
    price = share * demand.catalogue.list_price[product]
    return demand.diagnose(product, stores, np.full(len(stores), price))


def forecast_of(demand, product, sales):
    return demand.forecast(
        product, sales.store, sales.day, sales.days, sales.price, sales.covariates
    )
