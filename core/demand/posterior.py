"""What a fitted product implies for any store, week and price."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.demand.arrowhead import combined
from core.demand.availability import carried
from core.demand.data import WEEK
from core.demand.prior import Prior
from core.demand.product_fit import ProductFit, given_terms
from core.demand.response import Burst, depth, remembered, weibull
from core.demand.terms import BROKEN_RANGE, STORE_LEVEL


class Curves(NamedTuple):
    """The solvers' parameters, for a price that is set at the first period and then held.

    The scale differs by period while a burst lasts. Draws have a leading axis, [draws, ...].
    """

    arrival_rate: Floats  # [stores, periods] shoppers a week
    shape: Floats  # [stores]
    scale: Floats  # [stores, periods]


class Error(NamedTuple):
    """How far the truth is from the fit, in a number of draws."""

    coefficients: Floats  # [draws, stores, features]
    path: Floats  # [draws, weeks]
    log_shape: Floats  # [draws]


class Posterior:
    """A product at its mode. Stores are indices, and weeks count from the as-of date."""

    def __init__(self, fit: ProductFit, mean_terms: Floats, prior: Prior) -> None:
        self.fit, self.prior, self.terms, self.mean_terms = fit, prior, prior.terms, mean_terms
        self.record, self.weeks = fit.block.records[0], fit.block.weeks[0]
        self.shape, self.own = fit.model.shape, fit.point.own[0].copy()
        self.given = given_terms(self.record, prior)
        given = np.flatnonzero(self.given)
        self.own[given], self.dispersion = mean_terms[given], float(fit.model.dispersion[0])
        self.term_variance = fit.model.term_variance * fit.model.scales.terms[0]
        self.flat_rate = self.record.own.arrival_rate if self.record.own else None
        self._rows = np.full(len(prior.store_terms), -1)  # each store's in the panel
        self._rows[self.record.panel.stores] = np.arange(len(self.record.panel.stores))
        # A run asks for the coming week's curves several times, so their parts are kept.
        self._levels: dict[tuple[int, int], Floats] = {}
        self._used_to: dict[int, Floats] = {}

    @property
    def broken_loss(self) -> float:
        """The share of its demand that a store loses while its range of sizes is broken."""
        return self.broken_loss_with(np.zeros(self.terms.responses))

    def broken_loss_with(self, errors: Floats) -> float:
        """`broken_loss`, given one draw's errors in a store's coefficients."""
        own = self.own[: self.terms.responses]
        strength = own[BROKEN_RANGE] + errors[BROKEN_RANGE] if self.terms.sized else 0.0
        return float(1 - np.exp(-max(strength, 0)))

    def places(self, stores: Ints) -> tuple[Ints, Flags]:
        """Which of `stores` have had the product on sale, and those stores' rows in the panel."""
        rows = self._rows[stores]
        return rows[rows >= 0], rows >= 0

    def coefficients(self, stores: Ints) -> Floats:
        """What multiplies each feature in each store, [stores, features]."""
        return self._coefficients[stores]

    @cached_property
    def _coefficients(self) -> Floats:
        stores = np.arange(len(self._rows))
        rows, seen = self.places(stores)
        local = self.prior.store_terms[stores]
        local[seen] = self.fit.point.local[0, rows]
        if self.record.own is not None:
            local[:, self.terms.first_response] = 0
        usual = np.zeros(len(stores))
        usual[seen] = depth(self.fit.block.usual_share[0, rows], self.shape)
        return self._with_falling_curve(self.terms.coefficients(self.own, local), usual)

    def path_prior(self, weeks: Ints) -> tuple[Floats, Floats]:
        """The path's design in these weeks, and its prior covariance with the own vector."""
        block, model, terms = self.fit.block, self.fit.model, self.terms
        design = terms.path_design(weeks, self.record.launch, self.record.staple)
        covariance = (design * self.term_variance) @ block.design[0].T
        drift = combined(model.variances.drift, terms.drift_kernels(weeks, self.weeks))
        luck = model.scales.luck * model.variances.of_luck(block.campaign)
        covariance[:, terms.responses :] += model.scales.drift * drift
        covariance[:, terms.responses :] += luck * (weeks[:, None] == self.weeks)
        return design, covariance

    def path_variance(self, weeks: Ints) -> Floats:
        """The path's prior covariance among these distinct weeks, [weeks, weeks]."""
        model, terms = self.fit.model, self.terms
        design = terms.path_design(weeks, self.record.launch, self.record.staple)
        drift = combined(model.variances.drift, terms.drift_kernels(weeks, weeks))
        luck = np.full(len(weeks), model.variances.luck[0])
        seen = model.scales.luck * model.variances.of_luck(self.fit.block.campaign)
        luck[np.isin(weeks, self.weeks)] = seen[0, np.isin(self.weeks, weeks)]
        return np.asarray(
            (design * self.term_variance) @ design.T + model.scales.drift * drift + np.diag(luck)
        )

    def path(self, weeks: Ints) -> Floats:
        """Log demand at the regular price in an average store. A week seen keeps its own luck.

        Ahead, it follows the seasons and any decline, but never counts on growth.
        """
        weeks, gradient = np.append(weeks, self.weeks[-1] + 1), self.fit.gradient[0]
        design, covariance = self.path_prior(weeks)
        path = design @ self.mean_terms + covariance @ gradient
        terms = self.mean_terms + self.term_variance * (gradient @ self.fit.block.design[0])
        but_for_seasons = path - design @ (terms * self.terms.named("harmonic"))
        growth = np.maximum(but_for_seasons - but_for_seasons[-1], 0) * (weeks > weeks[-1])
        return np.asarray(path - growth + self.prior.calendar(weeks))[:-1]

    def level(self, stores: Ints, weeks: Ints) -> Floats:
        """Log demand but for price and covariates, [stores, weeks]. A style has a full range."""
        span = min(weeks.min(), self.weeks[0]), max(weeks.max(), self.weeks[-1]) + 1
        if span not in self._levels:
            self._levels[span] = self._level_everywhere(np.arange(*span))
        return self._levels[span][stores][:, weeks - span[0]]

    def _level_everywhere(self, span: Ints) -> Floats:
        terms, coefficients, panel = self.terms, self._coefficients, self.record.panel
        level = self.path(span) + coefficients[:, [STORE_LEVEL]]
        level += coefficients[:, 1 : terms.first_response] @ terms.recency(span)
        if len(panel.stores) and (self.own[terms.responses - 1] or panel.quiet_weeks.any()):
            level[panel.stores] += self._availability(span)
        return np.asarray(level)

    def _availability(self, span: Ints) -> Floats:
        """What running low, or going quiet, takes from log demand, [the panel's stores, weeks]."""
        terms, block, panel = self.terms, self.fit.block, self.record.panel
        coefficients, last = self.coefficients(panel.stores), int(self.weeks[-1] - span[0])
        effect = np.zeros((len(panel.stores), len(span)))
        weekly = block.by_week(block.features(self.shape)[0, :, -1]) / block.slots
        effect[:, self.weeks - span[0]] = coefficients[:, -1:] * weekly
        # Stock runs down as it would if the last price were held.
        pace = np.exp(block.log_lift(*self.fit.point, self.shape)[0, :, -1] - effect[:, last])
        growth = np.exp(np.diff(self.path(span[last:])))
        stock, quiet = carried(panel.closing_stock)[:, -1], pace * panel.quiet_weeks
        for week, change in enumerate(growth, start=last + 1):
            pace = pace * change
            left = np.exp(
                coefficients[:, -1] * (terms.low_stock(stock) - block.allocation[0, :, 0])
            )
            sold = pace * left
            # Transfers can mend any one store's range, so every store is given the chain's.
            effect[:, week] = np.log(sold.sum() / pace.sum())
            stock = stock * np.exp(-self.prior.trading.depletion * sold / np.maximum(stock, 1))
        # The sales that a silence missed count against the pair's being on the shelf. So do the
        # other stores', in the weeks when all were silent.
        all_quiet = np.minimum(panel.quiet_weeks, -1 - self.weeks[-1])
        together = quiet * all_quiet / np.maximum(panel.quiet_weeks, 1e-9)
        missed = (quiet + together.sum() - together) * (panel.quiet_weeks > 0)
        effect[:, span >= 0] -= np.log1p(missed / terms.assumed.missed_units)[:, None]
        return effect

    def used_to(self, stores: Ints, weeks: Ints, depths: Floats | None = None) -> Floats:
        """The depth that shoppers are used to for each burst, [bursts, rows].

        Rows are of a store and a week. Prices are as recorded and then held, except that `depths`,
        [rows], says what they are from those weeks on.
        """
        block, (asked, store) = self.fit.block, np.unique(stores, return_inverse=True)
        first, last = min(self.weeks[0], weeks.min()), max(self.weeks[-1], weeks.max())
        recorded = block.by_week(depth(block.share[0], self.shape)) / block.slots
        weekly, (rows, seen) = np.full((len(asked), last - first + 1), np.nan), self.places(asked)
        if not seen.all():
            weekly[:, self.weeks - first] = np.median(recorded, axis=0) if len(recorded) else 0
        weekly[np.ix_(seen, self.weeks - first)] = recorded[rows]
        cells = store * weekly.shape[1] + weeks - first
        if depths is not None:
            stated, place, count = np.unique(cells, return_inverse=True, return_counts=True)
            weekly.flat[stated] = np.bincount(place, depths) / count
        kept, weekly = self.terms.assumed.burst_retention, carried(weekly)
        return np.stack([remembered(weekly, retention).take(cells) for retention in kept])

    def _used_to_in(self, week: int) -> Floats:
        """`used_to` as one week opens, [bursts, every store]."""
        if week not in self._used_to:
            stores = np.arange(len(self._rows))
            self._used_to[week] = self.used_to(stores, np.full(len(stores), week))
        return self._used_to[week]

    def burst(self, stores: Ints, week: int) -> Burst:
        """The burst as this week opens."""
        terms = self.terms
        strength = terms.coefficients(self.own, np.zeros((1, 0)))[0, terms.bursts]
        used_to = self._used_to_in(week)[:, stores]
        retention = np.array(terms.assumed.burst_retention)
        return Burst(strength, retention, used_to, self.record.regular_price, self.shape)

    def curves(
        self,
        stores: Ints,
        day: Ints,
        days: Ints,
        covariates: Floats,
        *,
        burst: bool = True,
        error: Error | None = None,
    ) -> Curves:
        """`covariates` are standardised, [periods, covariates] or [stores, periods, covariates].

        A burst is linear in the depth, so while it lasts the curve is still Weibull, but steeper.
        """
        terms, weeks, shape = (
            self.terms,
            self.terms.week(day, days),
            np.full(len(stores), self.shape),
        )
        coefficients, level = self.coefficients(stores), self.level(stores, weeks)
        used_to = self._used_to_in(weeks[0]).T[stores]
        if error is not None:
            drawn = self._with_falling_curve(coefficients + error.coefficients, used_to[:, -1])
            change, coefficients = drawn - coefficients, drawn
            level = level + error.path[:, None] + change[..., [STORE_LEVEL]]
            level += change[..., 1 : terms.first_response] @ terms.recency(weeks)
            shape = shape * np.exp(error.log_shape)[:, None]
        level += (coefficients[..., None, terms.covariate_features] * covariates).sum(axis=-1)
        left = burst * np.array(terms.assumed.burst_retention)[:, None] ** (weeks - weeks[0])
        level -= (coefficients[..., terms.bursts] * used_to) @ left
        elasticity = (
            coefficients[..., [terms.first_response]] + coefficients[..., terms.bursts] @ left
        )
        rate, scale = weibull(level, elasticity, self.record.regular_price, shape[..., None])
        if self.flat_rate is not None:
            rate[:] = self.flat_rate
        return Curves(
            rate * self.prior.trading.weeks_of_trade(day, days) * WEEK / days, shape, scale
        )

    def _with_falling_curve(self, coefficients: Floats, pivot: Floats) -> Floats:
        """Raise any elasticity at which sales would not fall with price in every week of a cut.

        The curve turns about the depth `pivot`, [stores], where sales stay as they were.
        """
        if self.record.own is not None:
            return coefficients
        terms = self.terms
        left = np.array(terms.assumed.burst_retention)[:, None] ** np.append(np.arange(8), np.inf)
        weakest = coefficients[..., terms.first_response] + (
            coefficients[..., terms.bursts] @ left
        ).min(axis=-1)
        raised = np.maximum(terms.assumed.elasticity_range[0] - weakest, 0)
        coefficients[..., terms.first_response] += raised
        coefficients[..., STORE_LEVEL] -= raised * pivot
        return coefficients
