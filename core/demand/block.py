"""Products of a similar size, padded to one shape so that they are fitted in the same arrays.

Tables are [products, stores, periods]. Every week has the same number of periods, one for weekly
rows and seven for daily, and the weeks are consecutive. Padding is never on sale, so it changes
nothing.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from core.arrays import Floats, Ints
from core.demand.arrowhead import diagonals
from core.demand.availability import carried
from core.demand.likelihood import Observed, Parts
from core.demand.panel import Panel
from core.demand.record import Record
from core.demand.response import depth, remembered
from core.demand.terms import BROKEN_RANGE, STORE_LEVEL, Terms
from core.demand.trading import Trading
from core.model.sizes import range_is_broken

_CELLS_A_BLOCK = 30_000  # about what a processor's cache holds
_MOST_PADDING = 1.3


class Block:
    def __init__(
        self,
        records: Sequence[Record],
        terms: Terms,
        trading: Trading,
        first_week: int | None = None,
    ) -> None:
        """Padding goes before a product's first week, but not before `first_week`."""
        self.records, self.terms = records, terms
        weeks = [terms.week(record.panel.day, record.panel.days) for record in records]
        span = max(_span(own) for own in weeks)
        self.slots = max(int(np.unique(own, return_counts=True)[1].max(initial=1)) for own in weeks)
        starts = np.array([own[-1] - span + 1 if len(own) else -1 for own in weeks])
        self.weeks: Ints = np.maximum(starts, first_week or starts)[:, None] + np.arange(span)
        size = len(records), max(len(r.panel.stores) for r in records), span * self.slots

        self.stores: Ints = np.zeros(size[:2], np.int64)
        units, trade = np.zeros(size), np.ones(size)
        share, stock = np.full((2, *size), np.nan)
        on_sale, sold_out, broken = np.zeros((3, *size), bool)
        split = []
        covariates = np.zeros((*size, terms.covariates))
        for n, (record, own) in enumerate(zip(records, weeks, strict=True)):
            panel, rows = record.panel, slice(len(record.panel.stores))
            place_in_week = np.arange(len(own)) - np.searchsorted(own, own)
            columns = (own - self.weeks[n, 0]) * self.slots + place_in_week
            self.stores[n, rows] = panel.stores
            trade[n][:, columns] = trading.weeks_of_trade(panel.day, panel.days)
            for table, values in (
                (units, panel.units),
                (share, panel.price / record.regular_price),
                (stock, panel.opening_stock),
                (on_sale, panel.on_sale),
                (sold_out, panel.sold_out),
                (covariates, panel.covariates),
            ):
                table[n][rows, columns] = values
            if (curve := record.size_curve) and len(panel.stores):
                cells = (n * size[1] + np.arange(len(panel.stores))[:, None]) * size[2] + columns
                offered, parts = _by_size(panel, curve.shares[panel.stores], cells)
                trade[n][rows, columns] *= offered
                split.append(parts)
                key = np.array(curve.key_sizes)
                broken[n][rows, columns] = range_is_broken(1 * panel.size_on_sale, key)
        self.observed, self.log_trade = Observed(units, on_sale, sold_out, split), np.log(trade)
        self.share = np.nan_to_num(carried(share), nan=1.0)

        # [products, stores, features, periods], but for those that depend on the shape.
        self._features = np.zeros((*size[:2], terms.first_response + terms.responses, size[2]))
        self._features[:, :, STORE_LEVEL] = 1
        recency = terms.recency(self.weeks).repeat(self.slots, axis=-1)
        self._features[:, :, 1 : terms.first_response] = recency[:, None]
        self._features[:, :, terms.covariate_features] = covariates.mT
        if terms.sized:
            self._features[:, :, BROKEN_RANGE] = -1.0 * broken
        # What sells more is given more. So a store's first figure is no evidence of what low stock
        # does, and nor is a product's until the record shows stock running down.
        low_stock, stocked = terms.low_stock(carried(stock)), on_sale.any(axis=2, keepdims=True)
        first = low_stock[..., :1]
        average = first.sum(axis=1, keepdims=True) / np.maximum(stocked.sum(1, keepdims=True), 1)
        self.allocation = first - average * (trading.weeks_of_stock >= terms.assumed.stock_weeks)
        self._features[:, :, -1] = low_stock - self.allocation
        self._shape = 0.0

        weekly = units.sum(axis=2) / np.maximum((on_sale * trade).sum(axis=2), 1)
        weights = weekly / (1 + terms.assumed.dispersion * weekly)
        # [products]: the information in a usual week's sales, but for the best store's.
        self.other_stores: Floats = weights.sum(axis=1) - weights.max(axis=1, initial=0)

        self.usual_share = _medians(self.share, on_sale)
        campaign = terms.campaign(np.log(self.usual_share[..., None] / self.share), covariates)
        offered = np.maximum(self.by_week(1.0 * on_sale.sum(axis=1)), 1)
        self.campaign = self.by_week((campaign * on_sale).sum(axis=1)) / offered

        # [products, responses + weeks, terms]: how the terms set each product's prior mean.
        responses = np.eye(terms.responses, len(terms.names))
        self.design = np.stack(
            [
                np.vstack([responses, terms.path_design(own, record.launch, record.staple)])
                for record, own in zip(records, self.weeks, strict=True)
            ]
        )
        self.kernels = terms.drift_kernels(np.arange(span), np.arange(span))

    def features(self, shape: float) -> Floats:
        """What each coefficient multiplies, [products, stores, features, periods]."""
        if shape != self._shape:
            terms, self._shape = self.terms, shape
            now = depth(self.share, shape)
            weekly = self.by_week(now) / self.slots
            self._features[:, :, terms.first_response] = now
            for n, retention in enumerate(terms.assumed.burst_retention):
                used_to = remembered(weekly, retention).repeat(self.slots, axis=-1)
                self._features[:, :, terms.bursts.start + n] = now - used_to
        return self._features

    def log_lift(self, own: Floats, local: Floats, shape: float) -> Floats:
        """Log mean demand over a week's trade, in each cell. It is linear in `own` and `local`."""
        from core.demand.kernels import fill_log_lift

        terms, lift = self.terms, np.empty(self.share.shape)
        lift[:] = own[:, None, terms.responses :].repeat(self.slots, axis=-1)
        fill_log_lift(self.features(shape), own, local, terms.first_response, lift)
        return lift

    def slopes(self, score: Floats, shape: float) -> tuple[Floats, Floats]:
        """The transpose of `log_lift`: from a figure for each cell to `own` and `local`."""
        from core.demand.kernels import fill_slopes

        terms, features = self.terms, self.features(shape)
        fill_slopes(features, score, by_feature := np.empty(features.shape[:-1]))
        responses = by_feature.sum(axis=1)[:, terms.first_response :]
        own = np.concatenate([responses, self.by_week(score.sum(axis=1))], axis=1)
        return own, by_feature[..., : len(terms.store_names)]

    def curvature(self, weight: Floats, shape: float) -> tuple[Floats, Floats, Floats]:
        """The likelihood's negated Hessian, from each cell's, as the parts of an `Arrowhead`."""
        from core.demand.kernels import fill_curvature

        terms, (products, stores, periods) = self.terms, weight.shape
        local, own, n = len(terms.store_names), self.design.shape[1], terms.responses
        blocks, cross = (np.empty((products, stores, local, size)) for size in (local, own))
        corner, features = np.zeros((products, own, own)), self.features(shape)
        fill_curvature(
            features, weight, terms.first_response, blocks, cross, corner, np.empty(periods)
        )
        corner[:, n:, :n] = corner[:, :n, n:].mT
        diagonals(corner)[:, n:] = self.by_week(weight.sum(axis=1))
        return blocks, cross, corner

    def by_week(self, values: Floats) -> Floats:
        """Sum [..., periods] to [..., weeks]."""
        if self.slots == 1:
            return values
        return np.asarray(values.reshape(*values.shape[:-1], -1, self.slots).sum(axis=-1))


def in_blocks(records: Sequence[Record], terms: Terms) -> Iterator[list[Record]]:
    """Group the products so that little of each block is padding."""

    def size(record: Record) -> tuple[bool, int, int]:
        panel = record.panel
        return (
            bool(panel.days.min() == 1),
            _span(terms.week(panel.day, panel.days)),
            len(panel.stores),
        )

    group: list[Record] = []
    shortest = cells = 0
    for (daily, weeks, stores), record in sorted(
        ((size(record), record) for record in records), key=lambda sized: sized[0]
    ):
        if group and (
            cells > _CELLS_A_BLOCK or not shortest <= weeks <= _MOST_PADDING * shortest + 2
        ):
            yield group
            group = []
        if not group:
            shortest, cells = weeks, 0
        group.append(record)
        cells += weeks * (weeks + stores * (7 if daily else 1))
    yield group


def _by_size(panel: Panel, shares: Floats, cells: Ints) -> tuple[Floats, Parts]:
    """Roughly the share of each cell's shoppers whose size was there, and the cells' parts.

    The parts' shares are exact. They are stated against the rough ones, which so cancel out.
    """
    units, sold_out = panel.size_units, panel.size_sold_out
    lasted = panel.size_on_sale & ~sold_out
    of_lasted = (lasted * shares[:, None]).sum(axis=2)
    offered = of_lasted + (sold_out * units / (units + 1) * shares[:, None]).sum(axis=2)
    exact, (store, period, size) = of_lasted > 0, np.nonzero(sold_out)
    share = np.append(of_lasted[exact], shares[store, size])
    return np.where(offered > 0, offered, 1), Parts(
        cell=np.append(cells[exact], cells[store, period]),
        units=np.append((units * lasted).sum(axis=2)[exact], units[sold_out]),
        log_share=np.log(share / np.append(offered[exact], offered[store, period])),
        sold_out=np.arange(len(share)) >= exact.sum(),
    )


def _span(weeks: Ints) -> int:
    return int(weeks[-1] - weeks[0]) + 1 if len(weeks) else 1


def _medians(values: Floats, present: np.ndarray) -> Floats:
    """The upper median along the last axis of the values present; 1 where there is none."""
    ranked, count = np.sort(np.where(present, values, np.inf)), present.sum(axis=-1, keepdims=True)
    return np.where(count, np.take_along_axis(ranked, count // 2, axis=-1), 1.0)[..., 0]
