"""Transfers as a merchant would make them with no model of demand: even out the weeks of cover.

A store's fair share of a size is its share of the recent sales in its region. One that has well
over that, and more than it would sell, sends the excess to those that have less and would run out.
Senders take turns, and each packs its fullest parcels for as long as they repay their cost.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field, PositiveFloat, PositiveInt

from core.arrays import Floats, Ints
from core.model.decision import SizeShipment
from core.model.network import network_of
from core.model.problem import Problem
from core.model.sizes import SizedStock, Timeline


class TransferRule(BaseModel, frozen=True):
    """Tuned to earn most under a markdown calendar, in simulated chains with and without sizes."""

    pace_weeks: PositiveInt = 8  # the sales that a store's pace is measured by
    kept: float = Field(1.25, ge=1)  # by a sender, as a multiple of its fair share
    lift: PositiveFloat = 1.25  # a receiver is filled for at most this multiple of its pace
    worth: PositiveFloat = 0.15  # of a moved unit, as a share of its price over salvage


RULE = TransferRule()


class _Imbalance(NamedTuple):
    """One style's, [stores, ...]; or the chain's, [styles, stores, ...]."""

    spare: Ints  # [..., sizes]
    need: Ints  # [..., sizes]
    gain: Floats  # from a unit received, net of the cost of moving it
    region: Ints


def level_cover(
    problems: Sequence[Problem], paces: Sequence[Floats], rule: TransferRule = RULE
) -> list[list[SizeShipment]]:
    """Each style's shipments, within its rules. A problem's demand is not read.

    `paces` are recent sales in a unit of time, [stores, sizes]. Stores are matched by id. Where the
    styles' rules differ, the dearest parcel and the fewest destinations hold.
    """
    shipments: list[list[SizeShipment]] = [[] for _ in problems]
    rules = [problem.rules for problem in problems if problem.rules.transfers]
    if not rules:
        return shipments
    (spare, need, gain, region), places = _side_by_side(problems, paces, rule)
    parcel_cost = max(each.shipment_cost for each in rules)
    limits = (each.max_destinations for each in rules if each.max_destinations is not None)
    most_parcels = min(limits, default=spare.shape[1])
    least = np.array([[problem.rules.min_shipment] for problem in problems])

    for source in np.argsort(-spare.sum(axis=(0, 2)), kind="stable"):
        for _ in range(most_parcels):
            styles = np.flatnonzero(spare[:, source].any(axis=1))
            units = np.minimum(spare[styles, source, None], need[styles])
            allowed = region[styles] == region[styles, source, None]
            units *= (allowed & (units.sum(axis=2) >= least[styles]))[..., None]
            worth = (units.sum(axis=2) * gain[styles]).sum(axis=0)
            if worth.max() <= parcel_cost:
                break
            parcel = units[:, destination := worth.argmax()]
            spare[styles, source] -= parcel
            need[styles, destination] -= parcel
            for row, size in np.argwhere(parcel).tolist():
                start, end = places[styles[row], [source, destination]].tolist()
                shipments[styles[row]].append(
                    SizeShipment(start, end, int(parcel[row, size]), size)
                )
    return shipments


def _side_by_side(
    problems: Sequence[Problem], paces: Sequence[Floats], rule: TransferRule
) -> tuple[_Imbalance, Ints]:
    """All styles on one numbering of the stores, and each store's place in each style's problem."""
    ids = dict.fromkeys(store.id for problem in problems for store in problem.stores)
    number = {name: at for at, name in enumerate(ids)}
    shape = len(problems), len(ids)
    spare, need = np.zeros((2, *shape, max(pace.shape[1] for pace in paces)), np.int64)
    gain, (region, places) = np.zeros(shape), np.zeros((2, *shape), np.int64)
    for style, (problem, pace) in enumerate(zip(problems, paces, strict=True)):
        at, sizes = [number[store.id] for store in problem.stores], slice(pace.shape[1])
        own = _imbalance(problem, pace, rule)
        spare[style, at, sizes], need[style, at, sizes] = own.spare, own.need
        gain[style, at], region[style, at], places[style, at] = own.gain, own.region, range(len(at))
    return _Imbalance(spare, need, gain, region), places


def _imbalance(problem: Problem, pace: Floats, rule: TransferRule) -> _Imbalance:
    network, stock = network_of(problem), SizedStock.opening(problem)
    supply, timeline = stock.supply()[0], Timeline.of(problem)
    in_region = np.zeros((2, network.regions + 1, pace.shape[1]))
    for totals, figures in zip(in_region, (supply, pace), strict=True):
        np.add.at(totals, network.region, figures)
    fair = pace * (in_region[0] / np.maximum(in_region[1], 1e-9))[network.region]

    time_left, transit = timeline.starts[-1], timeline.starts[timeline.landing[0]]
    kept = np.maximum(rule.kept * fair, pace * time_left)
    spare = np.clip(np.rint(supply - kept), 0, stock.on_hand[0]) * network.may_send[:, None]
    sellable = rule.lift * pace * (time_left - transit) + np.minimum(supply, pace * transit)
    gain = rule.worth * (problem.opening_prices() - problem.salvage) - problem.transfer_cost
    receives = network.may_receive & (gain > 0)
    need = np.maximum(np.rint(np.minimum(fair, sellable) - supply), 0) * receives[:, None]
    return _Imbalance(spare.astype(np.int64), need.astype(np.int64), gain, network.region)


def pace_by_size(units: Floats) -> Floats:
    """From weekly sales [stores, sizes]. One store sells too few to show its own mix of sizes, so
    each is given the chain's.
    """
    return np.outer(units.sum(axis=1), units.sum(axis=0) / max(units.sum(), 1e-9))
