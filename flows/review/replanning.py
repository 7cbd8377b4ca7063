"""Planning styles again, from the same fit and seed, under what has now been decided."""

import functools
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Row

from core.model.decision import shared_by_units
from core.model.problem import Problem
from core.planning.constraints import Route
from core.planning.fulfilment import pool_demand
from core.planning.plan import value_moves
from core.transfers.parcels import Dispatch
from db.decisions import standing_when_run
from db.plans import Rows, StoredProblem, count_stores, read_problems
from db.revisions import parcel_contents, write_revisions
from flows.batches import in_batches, map_batches
from flows.config.compute import ComputeSettings
from flows.review.actions import Review
from flows.weekly.dispatches import published_dispatch, shares_parcels
from flows.weekly.plan_rows import add_plan
from flows.weekly.planning import plan_stored


class _Style(NamedTuple):
    stored: StoredProblem
    problem: Problem
    dispatch: Dispatch | None
    """Its part in the weekly run's parcels, if styles share them."""
    company: Collection[Route] | None
    """If its moves are to be chosen again: the routes on which other styles travel."""


def replan(review: Review, run: Row[Any], styles: Sequence[str]) -> None:
    """Store the styles' new plans in `run`, whose actions have been recorded."""
    connection = review.connection
    parcels = functools.cache(lambda: parcel_contents(connection, review.run.run_id))

    def job(batch: Sequence[str]) -> list[_Style]:
        weekly, found = standing_when_run(connection, run.first_run_id, batch), []
        for stored in read_problems(connection, run.run_id, batch):
            style = stored.product_id
            now, was = stored.constraints, weekly[style].constraints
            problem = Problem.model_validate_json(stored.problem_json)
            dispatch = company = None
            if shares_parcels(problem):
                dispatch = published_dispatch(connection, run.first_run_id, style, problem)
                if not now.no_transfers and (was.stays_put or now.hold_prices != was.hold_prices):
                    company = {
                        route
                        for route, parcel in parcels().items()
                        if any(review.style_of[each] != style for each in parcel.to_send)
                    }
            found.append(_Style(stored, problem, dispatch, company))
        return found

    batches = in_batches(styles, count_stores(connection))
    work = functools.partial(_plan_batch, run.policy, run.seed, run.settings["appraise"])
    # A review is made on this machine, even if the weekly run had a cluster.
    compute = ComputeSettings(workers=run.settings["compute"]["workers"])
    planned = map_batches(work, map(job, batches), compute, "Replanning", len(batches))
    for problems, rows in planned:
        write_revisions(connection, run, problems, rows)


def _plan_batch(
    policy: str, seed: int, appraise: bool, batch: Sequence[_Style]
) -> tuple[Mapping[str, dict[str, Any]], Rows]:
    """With the run's own seed and paths, a change in value is the action's and not chance."""
    problems, rows = {}, Rows()
    for stored, problem, dispatch, company in batch:
        if dispatch and company is not None:
            dispatch = _moves_within(problem, policy, dispatch, company)
        planned = plan_stored(stored, problem, policy, seed, appraise, dispatch)
        add_plan(rows, stored, problem, *planned)
        problems[stored.product_id] = problem.model_dump(exclude_defaults=True)
    return problems, rows


def _moves_within(
    problem: Problem, policy: str, weekly: Dispatch, company: Collection[Route]
) -> Dispatch:
    """The style's best moves that open no new route, so that no other style's plan need change.

    It rides free where others travel. On a route of its own it must repay the parcel.
    """
    moves = value_moves(pool_demand(problem), policy)
    if not moves.can_move:
        return Dispatch([], [], weekly.later)
    ids, shares = moves.store_ids, dict.fromkeys((each[:2] for each in weekly.shipments), 0.0)
    for each, share in zip(weekly.shipments, weekly.parcel_costs, strict=True):
        shares[each[:2]] += share
    tolls = np.array([[0.0 if (a, b) in company else np.inf for b in ids] for a in ids])
    for route in shares:
        tolls[route] = min(tolls[route], problem.rules.shipment_cost)
    moves.allocate(np.where(moves.routes(), tolls, np.inf))
    shipments = moves.shipments()
    costs = [shares.get(route, 0.0) for route in sorted({each[:2] for each in shipments})]
    return Dispatch(shipments, shared_by_units(costs, shipments), weekly.later)
