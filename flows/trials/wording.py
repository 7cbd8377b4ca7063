"""A trial in sentences, for the terminal and the pages."""

import math
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, Row

from db.runs import current_run
from db.trials import planned_holdouts
from flows.report.formats import MISSING, number, percent
from flows.wording import counted

if TYPE_CHECKING:
    from flows.trials.design import Design

_LIKELY_UPLIFT = 0.06  # about what published controlled trials of markdown systems have found


def design_in_words(design: "Design") -> list[str]:
    """Its size and period, and then what it could detect."""
    styles, (uplift, weeks) = counted(design.styles, "style"), design.detectable
    units = styles if design.units == design.styles else f"{design.units:,} groups of {styles}"
    size = (
        f"From {design.request.as_of} to {design.end}, the trial holds out {design.holdouts:,} of "
        f"{units}, stratified by category and sales."
    )
    if math.isinf(uplift):
        return [size, "It is too small to detect any uplift. Cover more styles, or hold out more."]
    basis = f"the last {counted(weeks, 'week')} of sales" if weeks else "an assumed spread of sales"
    said = f"It could detect an uplift of about {percent(uplift)}, 4 times in 5, going by {basis}."
    if uplift > _LIKELY_UPLIFT:
        said += " The real one may well be smaller, and would then probably go unseen."
    return [size, said]


def interval(trial: Row[Any]) -> str:
    """Of a row of `trial_results`, as the next two are."""
    if trial.uplift_pct is None:
        return MISSING
    low, high = (
        percent(x, 100, signed=True) for x in (trial.uplift_low_pct, trial.uplift_high_pct)
    )
    if math.isinf(trial.uplift_high_pct):
        return "unbounded" if trial.uplift_low_pct <= -100 else f"{low} or more"
    return f"{low} to {high}"


def detectable(trial: Row[Any]) -> str:
    return "None" if math.isinf(trial.detectable_pct) else percent(trial.detectable_pct, 100)


def result_in_words(trial: Row[Any]) -> str:
    if trial.uplift_pct is None:
        return "It has no result, for lack of sales in its period."
    found = trial.uplift_low_pct > 0 or trial.uplift_high_pct < 0
    if trial.status == "running":
        verdict = "That is not yet a result."
    elif found:
        verdict = f"The plan earned {'more' if trial.uplift_pct > 0 else 'less'}, beyond chance."
    else:
        verdict = "That could be chance."
    return (
        f"On sales to {trial.sales_to}, the uplift is {percent(trial.uplift_pct, 100, signed=True)}"
        f" (95% interval: {interval(trial)}), or {number(trial.uplift, signed=True)}. {verdict}"
    )


def stale_plan(connection: Connection, run: Row[Any] | None = None) -> str | None:
    """What to do, if the run has advice for holdout styles. By default it is the current one."""
    run = run or current_run(connection)
    if run is None or not (styles := planned_holdouts(connection, run)):
        return None
    return (
        f"Run {run.run_id} was made before a trial's draw, and has advice for "
        f"{counted(len(styles), 'holdout style')}. Do not act on it. Run the week again, in "
        f"the workbench or with: sellthrough run --as-of {run.as_of}"
    )
