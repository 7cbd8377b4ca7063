"""`sellthrough trial`: holdout trials."""

import getpass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sellthrough.cli.options import ConfigFile, date_option, out

if TYPE_CHECKING:
    from flows.trials.design import Design

app = typer.Typer()
trial = typer.Typer(help="Prove what the plans earn, against a holdout.", no_args_is_help=True)
app.add_typer(trial, name="trial")


@trial.command()
def start(
    as_of: Annotated[date, date_option("--as-of", "The trial's first review.")],
    holdout_pct: Annotated[
        float, typer.Option(metavar="N", help="The percentage of styles that get no advice.")
    ] = 20,
    seed: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=2**63 - 1, help="Of the draw. By default, random."),
    ] = None,
    end: Annotated[
        date | None, date_option("--end", "Its last day. By default, the season's end.")
    ] = None,
    category: Annotated[str | None, typer.Option(metavar="NAME", help="Cover only this.")] = None,
    groups: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Substitutes to draw together: product_id and group."),
    ] = None,
    config: ConfigFile = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what it could detect, and draw nothing.")
    ] = False,
) -> None:
    """Draw the styles that get no recommendations. The draw cannot be changed."""
    from db import trials
    from db.engine import open_database, snapshot
    from flows.config import load_config
    from flows.trials.design import TrialRequest, design_trial
    from flows.trials.starting import start_trial
    from flows.trials.units import read_groups, shared_discounts
    from flows.trials.wording import stale_plan

    members = shared_discounts(load_config(config).budget.same_discount)
    members += read_groups(groups) if groups else []
    request, engine = TrialRequest(as_of, holdout_pct, end, category, members), open_database()
    if dry_run:
        with snapshot(engine) as connection:
            _announce(design_trial(connection, request))
        out.print("Nothing was drawn.")
        return
    trial_id = start_trial(engine, request, seed, getpass.getuser(), announce=_announce)
    with snapshot(engine) as connection:
        started, stale = trials.result(connection, trial_id), stale_plan(connection)
    out.print(f"Started trial {trial_id}, with seed {started.seed}.", style="bold")
    out.print("Price the holdout as usual. To list it: sellthrough export trial_assignments")
    out.print(started.note)
    if stale:
        out.print(stale, style="yellow")


@trial.command()
def show(
    trial_id: Annotated[
        int | None, typer.Argument(min=1, max=2**62, help="The trial. By default, every one.")
    ] = None,
) -> None:
    """Give the uplift and its interval, as of the sales that are loaded."""
    from db import trials
    from db.engine import open_database, snapshot
    from flows.trials.wording import result_in_words

    with snapshot(open_database()) as connection:
        found = [trials.result(connection, trial_id)] if trial_id else trials.results(connection)
    for each in found:
        out.print(
            f"Trial {each.trial_id}, {each.status}: {each.start_date} to {each.end_date}, holding "
            f"out {each.holdout_units:,} of {each.holdout_units + each.plan_units:,}.",
            style="bold",
        )
        out.print(f"  {result_in_words(each)}\n  {each.note}")
    if not found:
        out.print("There are no trials. Start one with `sellthrough trial start`.")


@trial.command()
def stop(
    trial_id: Annotated[int, typer.Argument(min=1, max=2**62, help="The trial.")],
    as_of: Annotated[date, date_option("--as-of", "The first review to plan its holdout again.")],
) -> None:
    """End a trial early. Its draw stays on record, and its result says that it was stopped."""
    from db.engine import open_database
    from flows.trials.starting import stop_trial

    stop_trial(open_database(), trial_id, as_of)
    out.print(f"Runs from {as_of} on will plan the holdout of trial {trial_id} again.")
    show(trial_id)


def _announce(design: "Design") -> None:
    from flows.trials.wording import design_in_words

    for sentence in design_in_words(design):
        out.print(sentence)
    for warning in design.warnings:
        out.print(warning, style="yellow")
