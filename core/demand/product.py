"""The posterior mode of one product's parameters, by Newton's method over all its stores at once.

The product's own vector is its responses (log elasticity, shape, covariates) followed by its log
demand in each week seen. Level, age, season and drift enter as the Gaussian prior of those weeks.
"""

import numpy as np

from core.arrays import Flags, Floats
from core.demand.arrowhead import Arrowhead, invert
from core.demand.basis import ELASTICITY, SHAPE, STORE_ELASTICITY, STORE_LEVEL, Basis, push
from core.demand.likelihood import (
    LEAST_DISPERSION,
    MOST_DISPERSION,
    Likelihood,
    dispersion_evidence,
    likelihood,
)
from core.demand.prior import Prior
from core.demand.response import elasticity_from, lift_by_shape, log_lift, shape_from
from core.demand.subject import Subject

MOST_LOG_UNITS = 25.0
_MOST_STEPS, _MOST_HALVINGS = 40, 12
_ROUGH_DISPERSION = 0.05
_CLOSE_ENOUGH = 0.05  # the squared length of a step, in standard errors


class ProductFit:
    """`shared` is the product's own vector, and `local` its store terms, [stores, store terms].

    Stores that run the same campaign err together, so a hundred of them in one week are not a
    hundred trials of its price. The evidence about the own vector is divided by a design effect,
    1 + clustering * (the weight of a week), as for a clustered survey.
    """

    system: Arrowhead
    covariance: Floats  # of the own vector
    residuals: Likelihood

    def __init__(self, subject: Subject, prior: Prior) -> None:
        panel, basis = subject.panel, prior.basis
        self.subject, self.responses = subject, basis.responses
        self.own_response = subject.own_response()
        self.weeks, self.week_of = np.unique(basis.week(panel.day, panel.days), return_inverse=True)
        self.log_price = np.log(np.where(panel.on_sale, panel.price / subject.reference_price, 1))
        self.log_trade = np.log(prior.trading.weeks_of_trade(panel.day, panel.days))
        self.regular = _medians(self.log_price, panel.on_sale)
        pushes = push(self.log_price - self.regular[:, None], panel.covariates) * panel.on_sale
        pushed = self._by_week(pushes.sum(axis=0)) / self._by_week(1.0 * panel.on_sale.sum(axis=0))
        drifts = basis.drift_kernels(self.weeks, self.weeks)
        self.kernels = np.concatenate([drifts, np.diag(pushed**2)[None]])
        mean = panel.units.sum(axis=1) / panel.on_sale.sum(axis=1)
        self.week_weight = float((mean / (1 + _ROUGH_DISPERSION * mean)).sum())
        # [own vector, terms]: how the terms set the own vector's prior mean.
        self.loadings = np.vstack(
            [
                np.eye(self.responses, len(basis.term_names)),
                basis.week_terms(self.weeks, subject.launch, subject.staple),
            ]
        )
        self._lay_out_slopes(basis)
        self.dispersion = prior.dispersion
        self.believe(prior)
        self._guess()

    def _lay_out_slopes(self, basis: Basis) -> None:
        """Derivatives of log demand in each store term and, last, in the shape."""
        panel, width = self.subject.panel, len(basis.store_term_names)
        covariates = np.arange(width - basis.covariates, width)
        self.slopes = np.zeros((len(panel.stores), width + 1, len(panel.day)))
        self.slopes[:, STORE_LEVEL] = 1
        self.slopes[:, 2 : width - basis.covariates] = basis.recency(self.weeks[self.week_of])
        self.slopes[:, covariates] = panel.covariates.transpose(0, 2, 1)
        self.response_slopes = np.concatenate([[STORE_ELASTICITY, width], covariates])

    def believe(self, prior: Prior) -> None:
        """Take the prior that the following steps will use."""
        subject, responses, stores = self.subject, self.responses, self.subject.panel.stores
        self.mean = self.loadings @ prior.belief(subject.category).mean
        self.mean[responses:] += prior.calendar(self.weeks)
        covariance = (self.loadings * prior.term_variance(subject.category)) @ self.loadings.T
        covariance[responses:, responses:] += np.einsum("k,kij", prior.spreads.drift, self.kernels)
        self.precision = invert(covariance)
        self.local_mean = prior.store_terms[stores]
        self.local_precision = 1 / (prior.spreads.pair + prior.store_doubt[stores])
        self.usual_dispersion = prior.dispersion
        self.design_effect = 1 + prior.clustering * self.week_weight

    def _guess(self) -> None:
        """Start from the prior, scaled to the totals of the product, its stores and its weeks."""
        panel = self.subject.panel
        self._move_to(self.mean.copy(), self.local_mean.copy())
        expected = np.exp(self.log_demand(self.shared, self.local)) * panel.on_sale
        level = (panel.units.sum() + 0.5) / (expected.sum() + 1e-9) if expected.size else 1.0
        by_store = (panel.units.sum(axis=1) + 3) / (level * expected.sum(axis=1) + 3)
        expected *= level * by_store[:, None]
        sold, due = (np.bincount(self.week_of, t.sum(axis=0)) for t in (panel.units, expected))
        self.local[:, STORE_LEVEL] += np.log(by_store)
        self.shared[self.responses :] += np.log(level * (sold + 10) / (due + 10))

    def response(self, shared: Floats) -> tuple[float, float, float]:
        """The elasticity at the reference price, the shape, and the shape's slope."""
        if self.own_response is not None:
            return *self.own_response, 0.0
        return elasticity_from(shared[ELASTICITY]), *shape_from(shared[SHAPE])

    def log_demand(self, shared: Floats, local: Floats) -> Floats:
        """Log of the mean demand in each cell of the panel."""
        linear = np.zeros(self.slopes.shape[:2])
        linear[:, :-1] = local
        linear[:, self.response_slopes[2:]] += shared[2 : self.responses]
        total = (linear[:, None] @ self.slopes)[:, 0]
        total += log_lift(self.log_price, *self.response(shared)[:2])
        total += shared[self.responses :][self.week_of] + self.log_trade
        return np.asarray(np.clip(total, -4 * MOST_LOG_UNITS, MOST_LOG_UNITS))

    def _move_to(self, shared: Floats, local: Floats) -> None:
        """Stand at a point, and take the slopes of the price response there.

        A store's departure in elasticity is a share of this curve, which then stays fixed through
        the next step. If a step could stretch it, a steeper curve would make every departure look
        smaller, and the more stores there were, the more the response would be overstated.
        """
        self.shared, self.local = shared, local
        if self.own_response is None:
            elasticity, shape, shape_slope = self.response(shared)
            lift = log_lift(self.log_price, elasticity, shape)
            by_shape = shape_slope * lift_by_shape(self.log_price, elasticity, shape, lift)
            self.slopes[:, STORE_ELASTICITY], self.slopes[:, -1] = lift, by_shape

    def converge(self, tolerance: float = _CLOSE_ENOUGH) -> None:
        for _ in range(_MOST_STEPS):
            if self._step() < tolerance:
                break

    def _step(self) -> float:
        """Take one damped Newton step, and return its squared length in standard errors.

        A step that had to be shortened counts as endless: the mode is not yet in sight.
        """
        value, fit = self._objective(self.shared, self.local)
        local_slope, shared_slope, stiffness = self._linearise(fit)
        local_step, shared_step = self.system.solve(local_slope, shared_slope, stiffness)
        length = float(np.vdot(local_step, local_slope) + shared_step @ shared_slope)
        # The likelihood is nearly straight far from the data, where a full step would fly off.
        reach = max(np.abs(shared_step).max(), np.abs(local_step).max(initial=0))
        size = 1 / max(1.0, float(reach))
        for _ in range(_MOST_HALVINGS):
            shared, local = self.shared + size * shared_step, self.local + size * local_step
            trial, trial_fit = self._objective(shared, local)
            if trial >= value:
                self._move_to(shared, local)
                moved = length + self._update_dispersion(trial_fit)
                return moved if size == 1 or length < 1 else np.inf
            size /= 2
        return self._update_dispersion(fit)

    def _objective(self, shared: Floats, local: Floats) -> tuple[float, Likelihood]:
        panel, away = self.subject.panel, shared - self.mean
        fit = likelihood(
            self.log_demand(shared, local),
            panel.units,
            panel.on_sale,
            panel.sold_out,
            self.dispersion,
        )
        local_penalty = np.vdot((local - self.local_mean) ** 2, self.local_precision)
        shared_penalty = self.design_effect * (away @ self.precision @ away)
        return fit.total - float(shared_penalty + local_penalty) / 2, fit

    def _linearise(self, fit: Likelihood) -> tuple[Floats, Floats, float]:
        """Set `system`, and return the gradients with the curvature that Gauss-Newton omits."""
        slopes, responses, n = self.slopes, self.response_slopes, self.responses
        weighted = slopes * fit.weight[:, None]
        gram = weighted @ slopes.transpose(0, 2, 1)
        score = (slopes @ fit.score[:, :, None])[:, :, 0]
        by_week = self._by_week(weighted)
        all_stores = by_week.sum(axis=0)

        corner = self.design_effect * self.precision
        corner[:n, :n] += gram.sum(axis=0)[responses][:, responses]
        corner[:n, n:] += all_stores[responses]
        corner[n:, :n] += all_stores[responses].T
        corner[n:, n:] += np.diag(all_stores[STORE_LEVEL])
        blocks = gram[:, :-1, :-1] + self.local_precision[:, None] * np.eye(self.local.shape[1])
        cross = np.concatenate([gram[:, :-1, responses], by_week[:, :-1]], axis=2)
        self.system = Arrowhead(blocks, cross, corner)
        self.covariance = self.design_effect * self.system.covariance

        data = np.concatenate([score.sum(axis=0)[responses], self._by_week(fit.score.sum(axis=0))])
        return (
            score[:, :-1] - self.local_pull(),
            data - self.design_effect * self.pull(),
            # Without this, steps overshoot when the data would have sales rise with price.
            max(-float(data[ELASTICITY]), 0.0),
        )

    def _by_week(self, values: Floats) -> Floats:
        if len(self.weeks) == len(self.week_of):
            return values
        starts = np.searchsorted(self.week_of, np.arange(len(self.weeks)))
        return np.asarray(np.add.reduceat(values, starts, axis=-1))

    def _update_dispersion(self, fit: Likelihood) -> float:
        """Move to the product's own dispersion, drawn towards the chain's."""
        panel, system, self.residuals = self.subject.panel, self.system, fit
        local_variance = np.diagonal(system.block_inverse, axis1=1, axis2=2)
        used = self.local.size - np.vdot(local_variance, self.local_precision)
        used += len(self.shared) - np.vdot(self.covariance, self.precision)
        leverage = min(float(used) / max(int(panel.on_sale.sum()), 1), 0.9)
        score, information = dispersion_evidence(fit, panel.sold_out, self.dispersion, leverage)
        self.dispersion_evidence = information * self.dispersion + score, information
        strength = 1 / (0.5 * self.usual_dispersion + 0.01) ** 2
        pooled = self.dispersion_evidence[0] + strength * self.usual_dispersion
        new = min(max(pooled / (information + strength), LEAST_DISPERSION), MOST_DISPERSION)
        moved, self.dispersion = (new - self.dispersion) ** 2 * (information + strength), new
        # The means hardly depend on the dispersion, so it need not settle as closely as they.
        return moved / 20

    def pull(self) -> Floats:
        """The gradient of the log evidence in the prior mean of the own vector."""
        return np.asarray(self.precision @ (self.shared - self.mean))

    def local_pull(self) -> Floats:
        return self.local_precision * (self.local - self.local_mean)

    def skew(self) -> Floats:
        """What the log determinant in Laplace's approximation adds to `pull`.

        Sales are linear in the elasticity and not in its log, so the posterior narrows as the
        response grows. Pooling the modes alone would overstate the chain's response.
        """
        measured = 2 - np.vdot(self.covariance[:2], self.precision[:2])
        weight = self.residuals.weight[:, None]
        slopes = self.slopes[:, self.response_slopes[:2]]
        total = np.maximum(weight.sum(axis=2, keepdims=True), 1e-9)
        slopes = slopes - (weight * slopes).sum(axis=2, keepdims=True) / total
        by_elasticity, by_shape = (weight * slopes * slopes[:, :1]).sum(axis=(0, 2))
        growth = np.array([1, by_shape / max(by_elasticity, 1e-9)])
        return np.asarray(-measured * self.precision @ (self.covariance[:, :2] @ growth))

    def information(self) -> Floats:
        """The curvature that goes with `pull`: what this product's sales can teach the chain."""
        return self.precision - self.precision @ self.covariance @ self.precision

    def clustering_evidence(self) -> tuple[float, float]:
        """By how much weeks disagree about the response, beyond chance, and per unit of clustering.

        Each week's contrast between its stores is one trial of the fitted response.
        """
        weight, score = self.residuals.weight, self.residuals.score
        effects = self.slopes[:, self.response_slopes[2:]]
        contrast = self.slopes[:, STORE_ELASTICITY] + self.shared[2 : self.responses] @ effects
        for axis in (0, 1, 0):
            total = np.maximum(weight.sum(axis, keepdims=True), 1e-12)
            contrast = contrast - (weight * contrast).sum(axis, keepdims=True) / total
        scores = self._by_week((score * contrast).sum(axis=0))
        information = self._by_week((weight * contrast**2).sum(axis=0))
        # The fit has absorbed the weeks that dominate it.
        expected = information.sum() - (information**2).sum() / max(information.sum(), 1e-12)
        return float((scores**2).sum() - expected), float(expected * self.week_weight)


def _medians(values: Floats, present: Flags) -> Floats:
    """The upper median of each row's present values."""
    ranked = np.sort(np.where(present, values, np.inf), axis=1)
    return np.asarray(ranked[np.arange(len(values)), present.sum(axis=1) // 2])
