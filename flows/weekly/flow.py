"""The `weekly-markdown` flow: estimate, carry decisions over, plan, check, publish."""

from datetime import date

from prefect import flow

from core.planning.flags import FlagLimits
from db.drafts import run_access
from db.engine import open_database
from db.parcels import store_route_totals
from db.plans import record_category_lowest_prices, refresh_statistics
from db.promises import record_promise, record_usual_calendars
from db.runs import drafting, record_data_seen, sole_run
from db.upkeep import bring_up_to_date
from flows.batches import workers_for
from flows.config import Config
from flows.weekly.carrying import carry_decisions
from flows.weekly.checks import Estimate
from flows.weekly.fitting import fit_products
from flows.weekly.isolation import refuse_a_broken_run
from flows.weekly.planning import plan_products
from flows.weekly.publication import RunSummary, check_plan, raise_if_held, summarise
from flows.weekly.stored_styles import StoredStyles

__all__ = ["RunSummary", "plan_week", "weekly_markdown"]


@flow(name="weekly-markdown", flow_run_name="as of {as_of}")
def weekly_markdown(
    as_of: date, config: Config, what_if: bool = False, force: bool = False
) -> RunSummary:
    """Fit demand, plan every product's prices and transfers, check the plan and publish it.

    If a check fails this raises `PlanHeld`, unless `force` is set.
    """
    return plan_week(as_of, config, what_if, force)


def plan_week(
    as_of: date, config: Config, what_if: bool = False, force: bool = False
) -> RunSummary:
    engine, outcome = open_database(), "what-if" if what_if else "published"
    settings = config.model_dump(mode="json")
    record = {"as_of": as_of, "policy": config.policy, "seed": config.seed, "settings": settings}
    with (
        sole_run(engine) as guard,
        drafting(guard, outcome, **record) as draft,
        workers_for(config.compute),
    ):
        estimated = estimate(draft.run_id, as_of, config)
        carry_decisions(engine, draft.run_id)
        plan(draft.run_id, config)
        check_plan(guard, draft, estimated, config, force)
    with engine.begin() as connection:  # the week's sales may be loaded already
        bring_up_to_date(connection)
    summary = summarise(engine, draft.run_id)
    raise_if_held(engine, summary)
    return summary


@flow(name="estimate", flow_run_name="run {run_id}")
def estimate(run_id: int, as_of: date, config: Config) -> Estimate:
    """Fit every style's demand in every store, and state each style's problem."""
    with run_access(open_database(), run_id) as access, workers_for(config.compute) as workers:
        record_data_seen(access.reading, access.writing, run_id, as_of)
        estimated = fit_products(access, workers, as_of, config)
        record_category_lowest_prices(access.writing, run_id, FlagLimits())
        record_usual_calendars(access.writing, run_id)
    return estimated


@flow(name="plan", flow_run_name="run {run_id}")
def plan(run_id: int, config: Config) -> None:
    """Solve every stated problem, and project its schedule to the season's end."""
    with run_access(open_database(), run_id) as access, workers_for(config.compute) as workers:
        plan_products(StoredStyles(access, workers), config)
        refuse_a_broken_run(access.writing, run_id)
        refresh_statistics(access.writing)
        store_route_totals(access.writing, run_id)
        record_promise(access.writing, run_id)
