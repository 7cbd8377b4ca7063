"""Starting a trial, and stopping one early."""

import secrets
from collections.abc import Callable
from datetime import date, timedelta

import numpy as np
from sqlalchemy import Engine, delete, insert, update

from core.backtest.trial_draw import draw_holdouts
from core.errors import SellthroughError
from db import locks, trials
from db.models.trials import Trial, TrialOutcome
from db.runs import sole_run
from db.trial_figures import store_outcome
from db.upkeep import bring_up_to_date
from flows.trials.design import Design, TrialRequest, design_trial


def start_trial(
    engine: Engine,
    request: TrialRequest,
    seed: int | None,
    by: str,
    *,
    announce: Callable[[Design], None] = lambda design: None,
    wait: bool = True,
) -> int:
    """Draw the holdout, store it for good, and give the trial's number.

    `announce` is called before the draw. With no seed, one is taken at random and recorded.
    """
    seed = secrets.randbits(31) if seed is None else seed
    with sole_run(engine, wait=wait) as connection:
        locks.take(connection, locks.Lock.SCORING)  # no load can end meanwhile
        design = design_trial(connection, request)
        announce(design)
        (held,) = draw_holdouts(design.units, design.holdouts, np.random.default_rng(seed))
        stored = insert(Trial).values(
            start_date=request.as_of,
            end_date=design.end,
            category=request.category,
            holdout_pct=request.holdout_pct,
            seed=seed,
            detectable_pct=round(100 * design.detectable.uplift, 2),
            started_by=by,
            product_ids=design.product_ids,
            units=design.unit.tolist(),
            holdouts=np.flatnonzero(held).tolist(),
        )
        trial_id = connection.scalars(stored.returning(Trial.trial_id)).one()
        store_outcome(connection, trial_id, np.array(design.baseline).tolist())
    return trial_id


def stop_trial(engine: Engine, trial_id: int, as_of: date) -> None:
    """From the review `as_of` on, its holdout is planned again. The draw stays on record."""
    with sole_run(engine) as connection:
        locks.take(connection, locks.Lock.SCORING)
        trial = trials.result(connection, trial_id)
        if trial.status in ("stopped", "complete") or as_of > trial.end_date:
            raise SellthroughError(f"Trial {trial_id} already ends on {trial.end_date}.")
        if trial.sales_to and as_of <= trial.sales_to:
            raise SellthroughError(
                f"Trial {trial_id} has sales to {trial.sales_to}, and they cannot be taken out of "
                f"its result. Stop it as of {trial.sales_to + timedelta(1)} or later."
            )
        stopped_on = max(as_of, trial.start_date)
        connection.execute(update(Trial).filter_by(trial_id=trial_id).values(stopped_on=stopped_on))
        connection.execute(delete(TrialOutcome).filter_by(trial_id=trial_id))
        bring_up_to_date(connection)
