"""A sample of products fitted together with what they share.

One Newton step moves the shared vector, the categories and the products all together. That
matters: price and age are nearly collinear, and updating them in turn would crawl.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from core.arrays import Floats, Ints
from core.demand.arrowhead import Arrowhead, invert, sum_by, times
from core.demand.block import Block
from core.demand.chain_model import ChainModel
from core.demand.evidence import ProductEvidence, better_scales, pooled_evidence, product_evidence
from core.demand.objective import BlockFit, BlockModel, Point
from core.demand.variances import Variances, evidence, mackay


class ChainFit:
    """The model at one point. `departures` is [categories, terms]."""

    def __init__(
        self, model: ChainModel, shared: Floats, departures: Floats, points: Sequence[Point]
    ) -> None:
        self.model, self.shared, self.departures = model, shared, departures
        means = model.product_means(shared, departures)
        self.fits = model.threads.map(BlockFit, model.parts, points, means)
        self.products = max(sum(len(block.records) for block in model.blocks), 1)
        away = shared - model.shared_mean
        self.gradient = model.shared_prior[0] @ away
        penalty = away @ self.gradient + (departures**2 / model.variances.category).sum()
        self.log_posterior = sum(fit.log_posterior for fit in self.fits) - float(penalty) / 2

    @classmethod
    def start(cls, model: ChainModel, categories: int) -> Self:
        shared = model.shared_mean
        departures = np.zeros((categories, len(model.chain_mean)))
        means = model.product_means(shared, departures)
        points = model.threads.map(BlockModel.start, model.parts, means)
        return cls(model, shared, departures, points)

    def under(self, model: ChainModel) -> Self:
        """The same point under another model."""
        return type(self)(model, self.shared, self.departures, [fit.point for fit in self.fits])

    @cached_property
    def hessian(self) -> Arrowhead:
        """The negated Hessian in the categories' departures and the shared vector."""
        model, (count, n) = self.model, self.departures.shape
        responses, corner = model.terms.responses, model.shared_prior[0].copy()
        cross = np.zeros((count, n, len(self.shared)))
        by_terms = model.threads.map(lambda fit: fit.block.design.mT @ fit.information, self.fits)
        for fit, categories, by_term in zip(self.fits, model.categories, by_terms, strict=True):
            cross[..., :n] += sum_by(categories, by_term @ fit.block.design, count)
            for product, weeks in enumerate(self._places(fit.block)):
                cross[categories[product], :, weeks] += by_term[product, :, responses:]
                corner[weeks, weeks] += fit.information[product, responses:, responses:]
        corner[:n] += cross.sum(axis=0)
        corner[n:, :n] = corner[:n, n:].T
        return Arrowhead(cross[..., :n] + np.diag(1 / model.variances.category), cross, corner)

    def _places(self, block: Block) -> list[slice]:
        """Where each product's weeks lie in the shared vector."""
        starts = self.departures.shape[1] + block.weeks[:, 0] - self.model.weeks[0]
        return [slice(start, start + block.weeks.shape[1]) for start in starts.tolist()]

    def log_evidence(self) -> float:
        model = self.model
        of_prior = len(self.departures) * np.log(model.variances.category).sum()
        volume = -(sum(self.hessian.log_determinants) + model.shared_prior[1] + of_prior) / 2
        volume -= self.store_posterior[1].sum() / 2
        volume += sum(fit.log_volume() for fit in self.fits)
        return float(self.log_posterior + volume + model.log_prior())

    def newton_step(self) -> tuple[Callable[[float], "ChainFit"], float]:
        model, n = self.model, self.departures.shape[1]
        by_category, by_shared = np.zeros_like(self.departures), -self.gradient
        found = model.threads.map(lambda fit: fit.step_to_mode, self.fits)
        steps = [step for step, _ in found]
        for fit, step, categories in zip(self.fits, steps, model.categories, strict=True):
            gradient = fit.gradient + times(fit.precision, step.own)
            np.add.at(by_category, categories, times(fit.block.design.mT, gradient))
            places = n + fit.block.weeks - model.weeks[0]
            np.add.at(by_shared, places, gradient[:, model.terms.responses :])
        by_shared[:n] += by_category.sum(axis=0)
        by_category -= self.departures / model.variances.category
        departures, shared = self.hessian.solve(by_category, by_shared)
        promised = (
            sum(gain for _, gain in found)
            + float(np.vdot(departures, by_category) + shared @ by_shared) / 2
        )

        def after(size: float) -> "ChainFit":
            def point(fit: BlockFit, step: Point, change: Floats) -> Point:
                whole, longest = step.plus(fit.follow(change)), model.tolerances.longest_step
                return fit.point.plus(fit.shortened(whole, longest / size), size)

            changes = model.product_means(shared, departures)
            points = model.threads.map(point, self.fits, steps, changes)
            moved = self.shared + size * shared, self.departures + size * departures
            return type(self)(model, *moved, points)

        return after, promised

    def variance_step(self) -> Callable[[float], "ChainFit"]:
        model, weight = self.model, self.model.terms.assumed.guess_weight
        guess, old = Variances.guessed(model.terms), model.variances
        found = self._product_evidence()
        store_terms, of_pairs = self._store_step()
        of_products = [
            pooled_evidence(fit.model, each) for fit, each in zip(self.fits, found, strict=True)
        ]
        of_terms, of_drift, of_luck, of_dispersion = (
            np.sum(each, axis=0) for each in zip(*of_products, strict=True)
        )
        measured = 1 - self.hessian.local_variance(self.hessian.covariance) / old.category
        of_categories = np.stack([self.departures**2, measured]).sum(axis=1)
        of_calendar = self._calendar_evidence()
        all_found = of_categories, of_terms, of_pairs, of_drift, of_luck, of_calendar, of_dispersion
        new = Variances(
            *(mackay(e, g, weight) for e, g in zip(all_found, guess.arrays(), strict=True))
        )
        most = model.tolerances.variance_factor
        new = old.towards(new, 1, most)
        scales = [
            better_scales(fit.model, each, new) for fit, each in zip(self.fits, found, strict=True)
        ]

        def after(size: float) -> "ChainFit":
            pairs = zip(model.scales, scales, strict=True)
            moved = replace(
                model,
                variances=old.towards(new, size, most),
                scales=[now.towards(better, size, most) for now, better in pairs],
                store_terms=model.store_terms + size * (store_terms - model.store_terms),
            )
            return self.under(moved)

        return after

    def _product_evidence(self) -> list[ProductEvidence]:
        """What went into measuring the shared terms is no evidence of spread around them."""
        hessian, n = self.hessian, self.departures.shape[1]
        through_shared = np.eye(n, len(self.shared)) - hessian.coupling
        with_shared = through_shared @ hessian.covariance
        of_terms = hessian.block_inverse + with_shared @ through_shared.mT
        responses = self.model.terms.responses

        def of_block(fit: BlockFit, categories: Ints) -> ProductEvidence:
            design, places = fit.block.design, self._places(fit.block)
            covariance = design @ of_terms[categories] @ design.mT
            with_weeks = design @ np.stack(
                [with_shared[c, :, weeks] for c, weeks in zip(categories, places, strict=True)]
            )
            covariance[:, :, responses:] += with_weeks
            covariance[:, responses:] += with_weeks.mT
            covariance[:, responses:, responses:] += [hessian.covariance[w, w] for w in places]
            return product_evidence(
                fit, fit.information - fit.information @ covariance @ fit.information
            )

        return self.model.threads.map(of_block, self.fits, self.model.categories)

    @cached_property
    def store_posterior(self) -> tuple[Floats, Floats]:
        """The covariance of each store's terms, and the log determinant of its inverse.

        They are [stores, store terms, store terms] and [stores], and take the products as known.
        """
        model = self.model
        stores, size = model.store_terms.shape
        of_blocks = model.threads.map(
            lambda fit: sum_by(fit.block.stores, fit.local_information, stores), self.fits
        )
        total = sum(of_blocks, np.zeros((stores, size, size)))
        return invert(total + np.diag(1 / model.store_variance))

    def _store_step(self) -> tuple[Floats, Floats]:
        """Better terms for the stores, and the evidence on how far pairs stray from them."""
        model, variance = self.model, self.model.variances.pair
        gradient, covariance = -model.store_terms / model.store_variance, self.store_posterior[0]
        for fit in self.fits:
            weighted = fit.local_gradient * fit.weight[:, None, None]
            gradient += sum_by(fit.block.stores, weighted, len(gradient))
        step = times(covariance, gradient)

        def of_block(fit: BlockFit) -> Floats:
            stores, weight = fit.block.stores, fit.weight[:, None, None]
            information = fit.local_information
            away = variance * (fit.local_gradient - times(information, step[stores]) / weight)
            spent = ((information @ covariance[stores]) * information).sum(axis=-1)
            measured = weight * (1 - fit.local_variance / variance) - variance * spent
            return np.asarray(np.stack([weight * away**2, measured]).sum(axis=(1, 2)))

        found = sum(model.threads.map(of_block, self.fits), np.zeros((2, len(variance))))
        return model.store_terms + step, np.maximum(found, 0)

    def _calendar_evidence(self) -> Floats:
        model, n = self.model, self.departures.shape[1]
        precision, gradient = model.shared_prior[0][n:, n:], self.gradient[n:]
        information = precision - precision @ self.hessian.covariance[n:, n:] @ precision
        kernels = model.calendar_kernels
        traces = np.tensordot(kernels, information, 2)
        return evidence(model.variances.calendar, kernels @ gradient @ gradient, traces)
