"""The fitted demand of a batch of products."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from core.arrays import Floats, Ints
from core.demand.data import Catalogue, History
from core.demand.diagnostics import Diagnostics, ObservedCurve, diagnose, observed_curve
from core.demand.posterior import Curves, Forecast, Posterior
from core.demand.prior import Prior
from core.demand.product import ProductFit
from core.demand.settings import DemandSettings
from core.demand.subject import Subject, subjects
from core.errors import SellthroughError

# The analyst's curve may leave as few as one shopper in exp(200) buying at the list price.
_MOST_OWN_EXPONENT = 200.0


@dataclass(frozen=True)
class Demand:
    """Products and stores are indices into the catalogue; periods start on day numbers."""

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
    ) -> Curves:
        """The solvers' parameters, with covariates as usual outside the planned events.

        `covariates`, [stores, periods, covariates], replaces the planned events.
        """
        trading, day, days = self.prior.trading, _indices(period_starts), _indices(period_days)
        if covariates is None:
            standard = self._planned(product, day, days)
        else:
            standard = trading.standardise(covariates)
        return self._posterior(product).curves(
            _indices(stores), day, days, trading.with_overlap(standard)
        )

    def forecast(
        self, product: int, stores: Ints, day: Ints, days: Ints, price: Floats, covariates: Floats
    ) -> Forecast:
        """Demand for each row. A covariate that is NaN is taken as the plan takes it."""
        trading = self.prior.trading
        stated = ~np.isnan(covariates[:, trading.covariates])
        standard = np.where(
            stated, trading.standardise(covariates), self._planned(product, day, days)
        )
        effects = trading.with_overlap(standard)
        return self._posterior(product).forecast(stores, day, days, price, effects)

    def diagnose(self, product: int, stores: ArrayLike, prices: ArrayLike) -> Diagnostics:
        current = np.asarray(prices, dtype=np.float64)
        return diagnose(self._posterior(product), _indices(stores), current)

    def observed(self, product: int) -> ObservedCurve:
        return observed_curve(self._posterior(product))

    def weekly_dispersion(self, product: int) -> float:
        """A week's sales have variance mean + dispersion * mean ** 2. Days' luck averages out."""
        shares = self.prior.trading.weekday_shares
        averaging = float(shares @ shares) if self.period_days(product) == 1 else 1.0
        return self._posterior(product).fit.dispersion * averaging

    def period_days(self, product: int) -> int:
        """Whether the product's latest rows are days or weeks; the chain's, if it has none."""
        days = self._posterior(product).subject.panel.days
        return int(days[-1]) if len(days) else self.prior.trading.period_days

    def _posterior(self, product: int) -> Posterior:
        if product in self.failures:
            raise SellthroughError(self.failures[product])
        return self.posteriors[product]

    def _planned(self, product: int, day: Ints, days: Ints) -> Floats:
        """Standardised covariates from the events, in proportion to the days that each covers."""
        trading, catalogue = self.prior.trading, self.catalogue
        planned = np.zeros((len(day), len(trading.covariates)))
        for event in self.settings.events:
            if event.covers(catalogue.product_ids[product], catalogue.category[product]):
                values = np.array([event.values.get(c, np.nan) for c in self.settings.covariates])
                overlap = np.minimum(day + days, event.end + 1) - np.maximum(day, event.start)
                added = np.outer(np.maximum(overlap, 0) / days, trading.standardise(values))
                planned = np.where(np.abs(added) > np.abs(planned), added, planned)
        return planned


def fit_demand(
    catalogue: Catalogue, history: History, prior: Prior, as_of: int, settings: DemandSettings
) -> Demand:
    """Update the prior with each product's own sales. No product's result depends on another's."""
    posteriors, failures = {}, {}
    known = history.known_on(as_of, settings.history_weeks)
    for subject in subjects(catalogue, known, prior.trading, as_of, settings.own):
        product = subject.product
        try:
            _check_fittable(subject)
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                fit = ProductFit(subject, prior)
                fit.converge()
            posteriors[product] = Posterior(fit, prior)
        except SellthroughError as error:
            failures[product] = str(error)
        except (np.linalg.LinAlgError, FloatingPointError):
            failures[product] = (
                "The demand fit broke down numerically. Look for extreme prices or quantities."
            )
    return Demand(catalogue, prior, settings, posteriors, failures)


def _check_fittable(subject: Subject) -> None:
    if subject.unpriced and subject.own is None:
        raise SellthroughError("None of its sales has a price. Load them with a price or revenue.")
    response = subject.own_response()
    if response is not None and response[0] / response[1] > _MOST_OWN_EXPONENT:
        raise SellthroughError(
            "Under its parameters in [demand.products], nobody would buy at the list price. "
            "Check the scale, which is a price, and the shape."
        )


def _indices(values: ArrayLike) -> Ints:
    return np.asarray(values, dtype=np.int64)
