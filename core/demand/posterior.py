"""What a fitted product implies for any store, week and price, and how sure that is."""

from typing import NamedTuple

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.demand.basis import ELASTICITY, SHAPE, STORE_ELASTICITY, STORE_LEVEL, push
from core.demand.prior import Prior
from core.demand.product import MOST_LOG_UNITS, ProductFit
from core.demand.response import lift_by_shape, log_lift, weibull_scale

INTERVAL = 0.1, 0.9
_MOST_LOG_VARIANCE, _MOST_DOUBT_AHEAD = 2.0, 0.25
_MOST_GROWTH = np.log(5.0)
_LEAST_SHARE = 0.1  # of its product's elasticity that a store keeps, so that sales fall with price


class Curves(NamedTuple):
    """The solvers' parameters. `arrival_rate` is shoppers a week, [stores, periods]."""

    arrival_rate: Floats
    shape: Floats
    scale: Floats


class Forecast(NamedTuple):
    """Demand in units, with an 80% interval. It takes no account of running out of stock."""

    expected: Floats
    low: Floats
    high: Floats


class Posterior:
    """Laplace's approximation around a converged fit."""

    def __init__(self, fit: ProductFit, prior: Prior) -> None:
        self.fit, self.prior, self.subject = fit, prior, fit.subject
        self.belief = prior.belief(fit.subject.category)
        self.term_variance = prior.term_variance(fit.subject.category)
        self.pull = fit.pull()
        self.terms = self.belief.mean + self.term_variance * (self.pull @ fit.loadings)
        self.flat_rate = fit.subject.own.arrival_rate if fit.subject.own else None

    def places(self, stores: Ints) -> tuple[Ints, Flags]:
        """Which of `stores` have had the product on sale, and those stores' rows in the panel."""
        seen = np.isin(stores, self.subject.panel.stores)
        return np.searchsorted(self.subject.panel.stores, stores[seen]), seen

    def store_terms(self, stores: Ints) -> Floats:
        rows, seen = self.places(stores)
        terms = self.prior.store_terms[stores]
        terms[seen] = self.fit.local[rows]
        return terms

    def response(self, stores: Ints) -> tuple[Floats, float, float]:
        """Each store's elasticity at the reference price, the shape, and the shape's slope."""
        elasticity, shape, shape_slope = self.fit.response(self.fit.shared)
        return elasticity * self.elasticity_shares(stores), shape, shape_slope

    def elasticity_shares(self, stores: Ints) -> Floats:
        """Each store's elasticity over the product's. An analyst's own is the same in all."""
        departure = self.store_terms(stores)[:, STORE_ELASTICITY] * (self.subject.own is None)
        return np.maximum(1 + departure, _LEAST_SHARE)

    def curves(self, stores: Ints, day: Ints, days: Ints, covariates: Floats) -> Curves:
        """`covariates` are standardised, [periods, covariates] or [stores, periods, covariates]."""
        elasticity, shape, _ = self.response(stores)
        scale = weibull_scale(self.subject.reference_price, elasticity, shape)
        local, weeks = self.store_terms(stores), self.prior.basis.week(day, days)
        effects = self.fit.shared[2 : self.fit.responses] + local[:, self._covariate_columns()]
        recency = self.prior.basis.recency(weeks)
        level = local[:, [STORE_LEVEL]] + local[:, 2 : 2 + len(recency)] @ recency
        level = level + self.path(weeks) + (covariates * effects[:, None]).sum(axis=2)
        rate = np.exp(np.minimum(level, MOST_LOG_UNITS) + (elasticity / shape)[:, None])
        if self.flat_rate is not None:
            rate[:] = self.flat_rate
        busier = self.prior.trading.weeks_of_trade(day, days) * 7 / days
        return Curves(rate * busier, np.full(len(stores), shape), scale)

    def path(self, weeks: Ints) -> Floats:
        """The log of mean weekly demand at the reference price, in an average store."""
        fit, prior = self.fit, self.prior
        weeks, back = np.unique(weeks, return_inverse=True)
        terms, drift = self._week_terms(weeks), self._drift(weeks)
        mode = terms @ self.terms + prior.calendar(weeks) + drift @ self.pull
        # A week to come is log-normal around its mode, and its mean is wanted.
        doubt = self._product_variance(terms, drift, self._average_store())
        doubt += self._drift_variance(weeks)
        if not len(fit.weeks):
            return np.asarray(mode + np.minimum(doubt, _MOST_LOG_VARIANCE) / 2)[back]
        # Doubt that comes of counting few sales is skewed, and leaves the mean at the mode.
        doubt -= 1 / max(float(fit.residuals.weight.sum()), 1.0)
        mean = mode + np.clip(doubt, 0, _MOST_DOUBT_AHEAD) / 2 * (weeks > fit.weeks[-1])
        ceiling = fit.shared[fit.responses :].max() + _MOST_GROWTH
        mean = np.minimum(mean, ceiling)
        # A week that was seen keeps its own level, with whatever campaign went unrecorded in it.
        mean[np.isin(weeks, fit.weeks)] = fit.shared[fit.responses :][np.isin(fit.weeks, weeks)]
        return np.asarray(mean)[back]

    def _average_store(self) -> Floats | float:
        """How the stores' present level makes up for an error in the own vector."""
        coupling = self.fit.system.coupling
        if not len(coupling):
            return 0.0
        present = np.array(
            [name in ("level", "drift") for name in self.prior.basis.store_term_names]
        )
        return np.asarray(coupling[:, present].sum(axis=1).mean(axis=0))

    def forecast(
        self, stores: Ints, day: Ints, days: Ints, price: Floats, covariates: Floats
    ) -> Forecast:
        """Demand for rows of a store, a period, a price and standardised covariates."""
        from scipy.stats import nbinom  # slow to import, and a run's workers never need it

        basis, n = self.prior.basis, self.fit.responses
        weeks, (elasticity, shape, shape_slope) = basis.week(day, days), self.response(stores)
        log_price = np.log(price / self.subject.reference_price)
        lift = log_lift(log_price, elasticity, shape)
        local = np.column_stack([np.ones(len(day)), 0 * lift, basis.recency(weeks).T, covariates])
        level = (local * self.store_terms(stores)).sum(axis=1) + self.path(weeks)
        level = np.minimum(level + covariates @ self.fit.shared[2:n], MOST_LOG_UNITS)
        if self.flat_rate is not None:
            level = np.log(max(self.flat_rate, 1e-300)) - elasticity / shape
        mean = np.exp(level + lift) * self.prior.trading.weeks_of_trade(day, days)

        terms = self._week_terms(weeks)
        terms[:, 2:n] = covariates
        if self.subject.own is None:
            terms[:, ELASTICITY] = lift
            local[:, STORE_ELASTICITY] = lift / self.elasticity_shares(stores)
            terms[:, SHAPE] = shape_slope * lift_by_shape(log_price, elasticity, shape, lift)
        doubt = self.variance(stores, local, terms, self._drift(weeks))
        (rows, seen), regular = self.places(stores), np.zeros(len(stores))
        regular[seen] = self.fit.regular[rows]
        doubt += self.prior.spreads.drift[-1] * push(log_price - regular, covariates) ** 2
        doubt = np.clip(doubt + self._drift_variance(weeks), 0, _MOST_LOG_VARIANCE)
        size = 1 / ((1 + self.fit.dispersion) * np.exp(doubt * (self.flat_rate is None)) - 1)
        low, high = nbinom.ppf(
            np.array(INTERVAL)[:, None], size, size / (size + np.minimum(mean, 1e15))
        )
        return Forecast(mean, low, high)

    def variance(
        self, stores: Ints, local: Floats, terms: Floats, drift: Floats, *, whole: bool = True
    ) -> Floats:
        """The variance of sums of store terms and terms, weighted by the rows given.

        `drift` is each sum's prior covariance with the own vector through the drift. Unless
        `whole`, the category's terms are taken as known.
        """
        (rows, seen), system = self.places(stores), self.fit.system
        unseen = self.prior.spreads.pair + self.prior.store_doubt[stores]
        within = (local**2 * unseen).sum(axis=1)
        weights = local[seen]
        within[seen] = np.einsum("ni,nij,nj->n", weights, system.block_inverse[rows], weights)
        offset = np.zeros(drift.shape)
        offset[seen] = np.einsum("ni,nig->ng", weights, system.coupling[rows])
        return np.asarray(within + self._product_variance(terms, drift, offset, whole))

    def _product_variance(
        self, terms: Floats, drift: Floats, offset: Floats | float, whole: bool = True
    ) -> Floats:
        fit = self.fit
        with_own = (terms * self.term_variance) @ fit.loadings.T + drift
        regression = with_own @ fit.precision
        unexplained = terms**2 @ self.term_variance - (regression * with_own).sum(axis=1)
        spread = (regression - offset) @ fit.covariance
        variance = unexplained + (spread * (regression - offset)).sum(axis=1)
        borrowed = terms + (spread @ fit.precision - regression) @ fit.loadings
        return np.asarray(
            variance + whole * ((borrowed @ self.belief.covariance) * borrowed).sum(1)
        )

    def _week_terms(self, weeks: Ints) -> Floats:
        return self.prior.basis.week_terms(weeks, self.subject.launch, self.subject.staple)

    def _drift(self, weeks: Ints) -> Floats:
        """The covariance of each week's drift with the own vector, [weeks, own vector]."""
        kernels = self.prior.basis.drift_kernels(weeks, self.fit.weeks)
        covariance = np.einsum("k,kij->ij", self.prior.spreads.drift[:-1], kernels)
        return np.hstack([np.zeros((len(weeks), self.fit.responses)), covariance])

    def _drift_variance(self, weeks: Ints) -> Floats:
        at_once = self.prior.basis.drift_kernels(weeks[:1], weeks[:1]).ravel()
        return np.asarray(
            self.prior.spreads.drift[:-1] @ at_once + self.prior.calendar_doubt(weeks)
        )

    def _covariate_columns(self) -> Ints:
        return self.fit.response_slopes[2:]
