"""`sellthrough demo`."""

import shlex

import typer

from sellthrough.cli.backtest import print_backtest
from sellthrough.cli.options import out
from sellthrough.cli.run import print_summary

app = typer.Typer()


@app.command()
def demo() -> None:
    """Run the whole job on a simulated fashion chain. Your own data and plan are left alone."""
    from sellthrough.demo.job import run_demo

    outcome = run_demo()
    out.print("Everything below is simulated, under the house rules that `init` writes.")
    out.print(f"The input files and those rules, to copy as templates, are in {outcome.templates}")
    if outcome.own_home:
        elsewhere = (
            f"SELLTHROUGH_DATABASE_URL= SELLTHROUGH_HOME={shlex.quote(str(outcome.own_home))}"
        )
        out.print(f"For the plan as CSV: {elsewhere} sellthrough export current_schedule\n")
    else:
        out.print("For the plan as CSV: sellthrough export current_schedule")
        out.print("Loading your own chain removes the demo.\n")
    print_backtest(outcome.backtest)
    out.print()
    print_summary(outcome.plan)
    out.print(f"Backtest report: {outcome.backtest.report}")
