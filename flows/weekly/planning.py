"""Planning a run's stored problems in batches, with their parcels chosen together if need be."""

import functools
from collections.abc import Mapping, Sequence

from core.model.problem import Commitment, Problem
from core.planning.budget.styles import seed_for
from core.planning.budget.table import Group
from core.planning.fulfilment import plan_with_fulfilment, pool_demand
from core.planning.outcomes import Outlook
from core.planning.plan import ProductPlan, plan_product, value_moves
from core.transfers.parcels import Dispatch, choose_parcels
from core.transfers.style_moves import StyleMoves
from db.budgets import discard_limits
from db.models import plans as tables
from db.plans import Rows, StoredProblem, discard_plans, record_later_parcels
from flows.config import Config
from flows.weekly.budgeting import plan_within_budget, store_allocation
from flows.weekly.dispatches import later_as_stored
from flows.weekly.plan_rows import add_plan
from flows.weekly.stored_styles import StoredStyles


def plan_products(styles: StoredStyles, config: Config) -> None:
    """Store a plan, or the reason that there is none, for every style that has a problem."""
    writing, run_id = styles.access.writing, styles.access.run_id
    in_parcels = config.rules.shipment_cost or config.rules.max_destinations is not None
    moves = _possible_moves(styles, config.policy) if in_parcels else {}
    store_plans = functools.partial(_store_plans, styles, config)
    dispatches: dict[str, Dispatch] = {}
    allocation = None
    while True:
        if in_parcels:
            moves = {style: own for style, own in moves.items() if style not in styles.failures}
            parcels = choose_parcels(list(moves.values()))
            dispatches = dict.fromkeys(styles.remaining(), Dispatch([], [], parcels.later))
            dispatches |= zip(moves, parcels.styles, strict=True)
            record_later_parcels(writing, run_id, later_as_stored(parcels.later))
        if config.budget.limits() or config.budget.same_discount:
            allocation = plan_within_budget(styles, config, dispatches, store_plans)
        else:
            store_plans(dispatches, {})
        # If the parcels counted on a style that has no plan, they are chosen again without it.
        if not any(dispatches[style].shipments for style in styles.failures.keys() & dispatches):
            break
    if allocation:
        store_allocation(writing, run_id, allocation)


def _possible_moves(styles: StoredStyles, policy: str) -> dict[str, StyleMoves]:
    """What they are worth, for each style that may move."""
    jobs: dict[Group, str] = {(style,): policy for style in styles.remaining()}
    valued = styles.each(_value_moves, jobs, "Valuing transfers")
    return {group[0]: moves for group, moves in valued.items() if moves is not None}


def _value_moves(group: Sequence[StoredProblem], policy: str) -> StyleMoves | None:
    [stored] = group
    problem = Problem.model_validate_json(stored.problem_json)
    may_move = problem.rules.transfers and not stored.constraints.stays_put
    return value_moves(pool_demand(problem), policy) if may_move else None


def _store_plans(
    styles: StoredStyles,
    config: Config,
    dispatches: Mapping[str, Dispatch],
    commitments: Mapping[str, Commitment],
) -> None:
    """They take the place of any that the run has stored before."""
    writing, run_id = styles.access.writing, styles.access.run_id
    discard_plans(writing, run_id)
    discard_limits(writing, run_id)
    work = functools.partial(_plan_rows, config.policy, config.seed, config.appraise)
    styles.each(
        work,
        {(style,): (dispatches.get(style), commitments.get(style)) for style in styles.remaining()},
        "Planning prices and transfers",
    )
    rows = Rows()
    for style, reason in styles.failures.items():
        rows.add_one(tables.ProductPlan, style, reason=reason)
    rows.write(writing, run_id)


def _plan_rows(
    policy: str,
    seed: int,
    appraise: bool,
    group: Sequence[StoredProblem],
    settled: tuple[Dispatch | None, Commitment | None],
) -> Rows:
    [stored], (dispatch, commitment), rows = group, settled, Rows()
    problem = Problem.model_validate_json(stored.problem_json)
    if commitment:
        problem = problem.model_copy(update={"commitment": commitment})
    add_plan(rows, stored, problem, *plan_stored(stored, problem, policy, seed, appraise, dispatch))
    return rows


def plan_stored(
    stored: StoredProblem,
    problem: Problem,
    policy: str,
    seed: int,
    appraise: bool,
    dispatch: Dispatch | None,
) -> tuple[ProductPlan, Dispatch | None]:
    """A plan to store, within what analysts have decided, and the dispatch that it kept to."""
    arguments = stored.product_id, problem, policy, seed, appraise, stored.outlook()
    return stored.constraints.plan(problem, dispatch, functools.partial(plan_one, *arguments))


def plan_one(
    product_id: str,
    problem: Problem,
    policy: str,
    seed: int,
    appraise: bool,
    outlook: Outlook | None = None,
    dispatch: Dispatch | None = None,
) -> ProductPlan:
    seed = seed_for(product_id, seed)
    return plan_with_fulfilment(
        problem,
        lambda p: plan_product(
            p, policy, seed, appraise=appraise, dispatch=dispatch, outlook=outlook
        ),
    )
