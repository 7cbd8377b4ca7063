"""The fitted demand of a batch of products."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from core.arrays import Floats, Ints
from core.demand.ascent import NUMERICAL_FAULTS
from core.demand.data import WEEK, Catalogue, History
from core.demand.diagnostics import Diagnostics, ObservedCurve, diagnose, observed_curve
from core.demand.draws import draw_errors
from core.demand.forecast import Distribution, Forecast, distribution
from core.demand.outliers import Outlier
from core.demand.posterior import Curves, Posterior
from core.demand.prior import Prior
from core.demand.product_fit import fit_product
from core.demand.record import Record, names_of, records
from core.demand.response import Burst
from core.demand.settings import DemandSettings
from core.demand.size_curves import SizeCurve
from core.demand.uncertainty import uncertainty_of
from core.errors import SellthroughError
from core.model.problem import Problem
from core.model.reservation import buying_chance
from core.model.uncertainty import Uncertainty

_LEVEL_DRAWS = 64  # which give a standard deviation to within about a tenth


@dataclass(frozen=True)
class Demand:
    """Products and stores are indices into the catalogue; periods start on day numbers.

    Any size of a style stands for the whole style with a full range, except in `forecast`.
    """

    catalogue: Catalogue
    prior: Prior
    settings: DemandSettings
    posteriors: dict[int, Posterior]
    failures: dict[int, str]  # why a product could not be fitted

    def curves(
        self,
        product: int,
        stores: ArrayLike,
        period_starts: ArrayLike,
        period_days: ArrayLike,
        covariates: Floats | None = None,
        *,
        burst: bool = True,
    ) -> Curves:
        """The solvers' parameters, with covariates as usual outside the planned events.

        `covariates`, [stores, periods, covariates], replaces the planned events. Without `burst`
        the curves have only the lasting response to price.
        """
        day, days = _indices(period_starts), _indices(period_days)
        effects = self._effects(product, day, days, covariates)
        return self._posterior(product).curves(_indices(stores), day, days, effects, burst=burst)

    def draw_curves(
        self,
        product: int,
        stores: ArrayLike,
        period_starts: ArrayLike,
        period_days: ArrayLike,
        count: int,
        seed: int,
    ) -> Curves:
        """`count` draws of `curves` from the posterior, along a new first axis.

        With one count and seed, draw n of every product has the same shared errors, in any batch.
        """
        posterior, stores = self._posterior(product), _indices(stores)
        day, days = _indices(period_starts), _indices(period_days)
        name = self.catalogue.product_ids[posterior.record.products[0]]
        weeks = self.prior.terms.week(day, days)
        error = draw_errors(posterior, name, stores, weeks, count, seed)
        return posterior.curves(stores, day, days, self._effects(product, day, days), error=error)

    def uncertainty(self, product: int, stores: Ints, problem: Problem, seed: int) -> Uncertainty:
        """Of a problem that was stated from `curves` for these stores, from the as-of date.

        With one seed, draw n of every product has the same shared errors, in any batch.
        """
        posterior, terms = self._posterior(product), self.prior.terms
        days = _indices(np.rint(np.multiply(problem.periods, WEEK)))
        day = terms.as_of + days.cumsum() - days
        name = self.catalogue.product_ids[posterior.record.products[0]]
        ahead = terms.week(day, days), self._effects(product, day, days)
        dispersion = self.weekly_dispersion(product)
        return uncertainty_of(posterior, name, problem, stores, *ahead, dispersion, seed)

    def sizes(self, product: int, stores: ArrayLike) -> SizeCurve | None:
        """How the style's demand divides among its sizes in these stores; None without sizes."""
        posterior = self._posterior(product)
        if (curve := posterior.record.size_curve) is None:
            return None
        shares = curve.shares[_indices(stores)]
        return curve._replace(shares=shares, broken_loss=posterior.broken_loss)

    def burst(self, product: int, stores: Ints, day: int) -> Burst:
        """What to add to curves without a burst, to follow any path of prices from `day`."""
        week = self.prior.terms.week(np.array([day]), np.array([WEEK]))
        return self._posterior(product).burst(stores, int(week[0]))

    def level_error(
        self, product: int, stores: Ints, day: Ints, days: Ints, prices: Floats
    ) -> float:
        """The standard deviation of the log of all these stores' demand, if they hold `prices`."""
        rate, shape, scale = self.draw_curves(product, stores, day, days, _LEVEL_DRAWS, seed=0)
        buyers = rate * days * buying_chance(prices[:, None], shape[..., None], scale)
        return round(float(np.log(buyers.sum(axis=(1, 2)) + 1e-99).std()), 3)

    def draw_truths(
        self,
        product: int,
        stores: Ints,
        day: Ints,
        days: Ints,
        covariates: Floats,
        *,
        count: int,
        seed: int,
    ) -> list[tuple[Curves, Burst, SizeCurve | None]]:
        """`count` draws from the posterior of `curves` without a burst, `burst` and `sizes`.

        Errors are shared as in `draw_curves`. Of `sizes`, only the broken range's loss is drawn.
        """
        posterior, terms = self._posterior(product), self.prior.terms
        name = self.catalogue.product_ids[posterior.record.products[0]]
        error = draw_errors(posterior, name, stores, terms.week(day, days), count, seed)
        effects = self._effects(product, day, days, covariates)
        curves = posterior.curves(stores, day, days, effects, burst=False, error=error)
        burst, sizes = self.burst(product, stores, int(day[0])), self.sizes(product, stores)
        return [
            (
                Curves(*(part[n] for part in curves)),
                replace(burst, strength=burst.strength + errors[terms.bursts]),
                sizes and sizes._replace(broken_loss=posterior.broken_loss_with(errors)),
            )
            for n, errors in enumerate(error.coefficients[:, 0])
        ]

    def outliers(self, product: int) -> tuple[Outlier, ...]:
        """The rows that were left out of the fit."""
        return self._posterior(product).record.panel.outliers

    def forecast(
        self, product: int, stores: Ints, day: Ints, days: Ints, price: Floats, covariates: Floats
    ) -> Forecast:
        """The `distribution`'s mean and interval."""
        return self.distribution(product, stores, day, days, price, covariates).forecast()

    def distribution(
        self, product: int, stores: Ints, day: Ints, days: Ints, price: Floats, covariates: Floats
    ) -> Distribution:
        """Each row's demand for this one size. A NaN covariate is taken as the plan takes it."""
        trading = self.prior.trading
        stated = ~np.isnan(covariates[:, trading.covariates])
        standard = np.where(
            stated, trading.standardise(covariates), self._planned(product, day, days)
        )
        effects = trading.with_overlap(standard)
        return distribution(self._posterior(product), product, stores, day, days, price, effects)

    def diagnose(self, product: int, stores: ArrayLike, prices: ArrayLike) -> Diagnostics:
        current = np.asarray(prices, dtype=np.float64)
        return diagnose(self._posterior(product), _indices(stores), current)

    def observed(self, product: int) -> ObservedCurve:
        return observed_curve(self._posterior(product))

    def weekly_dispersion(self, product: int) -> float:
        """A week's sales have variance mean + dispersion * mean ** 2. Days' luck averages out."""
        shares = self.prior.trading.weekday_shares
        averaging = float(shares @ shares) if self.period_days(product) == 1 else 1.0
        return self._posterior(product).dispersion * averaging

    def period_days(self, product: int) -> int:
        """Whether the product's latest rows are days or weeks; the chain's, if it has none."""
        days = self._posterior(product).record.panel.days
        return int(days[-1]) if len(days) else self.prior.trading.period_days

    def _posterior(self, product: int) -> Posterior:
        if product in self.failures:
            raise SellthroughError(self.failures[product])
        return self.posteriors[product]

    def _effects(self, product: int, day: Ints, days: Ints, stated: Floats | None = None) -> Floats:
        trading = self.prior.trading
        standard = (
            self._planned(product, day, days) if stated is None else trading.standardise(stated)
        )
        return trading.with_overlap(standard)

    def _planned(self, product: int, day: Ints, days: Ints) -> Floats:
        """Standardised covariates from the events, in proportion to the days that each covers."""
        trading, catalogue = self.prior.trading, self.catalogue
        planned = np.zeros((len(day), len(trading.covariates)))
        for event in self.settings.events:
            if any(
                event.covers(n, catalogue.category[product]) for n in names_of(catalogue, product)
            ):
                values = np.array([event.values.get(c, np.nan) for c in self.settings.covariates])
                overlap = np.minimum(day + days, event.end + 1) - np.maximum(day, event.start)
                added = np.outer(np.maximum(overlap, 0) / days, trading.standardise(values))
                planned = np.where(np.abs(added) > np.abs(planned), added, planned)
        return planned


def fit_demand(
    catalogue: Catalogue, history: History, prior: Prior, as_of: int, settings: DemandSettings
) -> Demand:
    """Update the prior with each product's own sales. No product's result depends on another's.

    The sizes of a style are fitted together, so `history` must hold all of them.
    """
    posteriors: dict[int, Posterior] = {}
    failures: dict[int, str] = {}
    known = history.known_on(as_of, settings.history_weeks)
    for record in records(catalogue, known, prior.trading, as_of, settings.own):
        try:
            posterior = _posterior_of(record.with_size_curve(prior.sizes), prior, settings)
            posteriors |= dict.fromkeys(record.products, posterior)
        except SellthroughError as error:
            failures |= dict.fromkeys(record.products, str(error))
    return Demand(catalogue, prior, settings, posteriors, failures)


def _posterior_of(record: Record, prior: Prior, settings: DemandSettings) -> Posterior:
    if record.unpriced and record.own is None:
        raise SellthroughError("None of its sales has a price. Load them with a price or revenue.")
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            return Posterior(*fit_product(record, prior, settings.tolerances), prior)
    except NUMERICAL_FAULTS as fault:
        raise SellthroughError(
            f"The demand fit did not converge: {fault}. Look for extreme prices or quantities."
        ) from fault


def _indices(values: ArrayLike) -> Ints:
    return np.asarray(values, dtype=np.int64)
