"""The best that an estimator could learn from sales in a simulated chain.

It is told how the chain was made: the family, the noise, each store's traffic and wealth, and each
category's response and fading. Only the product's own traits are hidden, and it updates them by
Bayes' rule: over a sample of responses and fadings, and a grid of levels.
"""

import numpy as np
from scipy.special import softmax
from scipy.stats import nbinom

from benchmarks.simulated_seasons import DISPERSION, PAIR_LEVELS, PRODUCT_LEVELS

HYPOTHESES = 300
LOG_LEVELS = np.linspace(-2.4, 2.4, 49)
PRODUCT_PRIOR = -0.5 * (LOG_LEVELS / PRODUCT_LEVELS) ** 2
PAIR_GIVEN_PRODUCT = softmax(-0.5 * ((LOG_LEVELS[:, None] - LOG_LEVELS) / PAIR_LEVELS) ** 2, axis=0)


class IdealLearner:
    def __init__(self, kind):
        self.shoppers, self.chance = kind.draw(np.random.default_rng(0), (HYPOTHESES,))
        self.log_likelihood = np.zeros((HYPOTHESES, len(kind.units), len(LOG_LEVELS)))
        self.week = 0

    @classmethod
    def after_full_price_weeks(cls, chain, index):
        product, sales = chain.products[index], chain.history.only([index]).sales
        learner, stock = cls(product.kind), product.stock
        for week in range(chain.weeks_traded):
            rows = sales[sales.day == chain.catalogue.season_start[index] + 7 * week]
            units = np.bincount(rows.store, rows.units, len(stock))
            learner.observe(product.list_price, stock, units)
            stock = stock - units
        return learner

    def observe(self, prices, stock, units):
        typical = self.shoppers[..., self.week] * self.chance(prices)
        chance = 1 / (1 + DISPERSION * typical[..., None] * np.exp(LOG_LEVELS))
        seen = units[:, None] * np.log1p(-chance) + np.log(chance) / DISPERSION
        out = units == stock
        tail = nbinom.sf(units[out, None] - 1, 1 / DISPERSION, chance[:, out])
        seen[:, out] = np.log(np.maximum(tail, 1e-300))
        self.log_likelihood += seen
        self.week += 1

    def demand_left(self, ladder):
        """The posterior mean of demand over the rest of the season, [stores, rungs]."""
        likelihood = np.exp(self.log_likelihood - self.log_likelihood.max((0, 2), keepdims=True))
        evidence = np.maximum(likelihood @ PAIR_GIVEN_PRODUCT, 1e-300)
        level = (likelihood * np.exp(LOG_LEVELS)) @ PAIR_GIVEN_PRODUCT / evidence
        posterior = softmax(np.log(evidence).sum(axis=1) + PRODUCT_PRIOR)
        shoppers = np.einsum("hl,hsl->hs", posterior, level)
        shoppers *= self.shoppers[..., self.week :].sum(axis=-1)
        return np.column_stack([(shoppers * self.chance(price)).sum(axis=0) for price in ladder])
