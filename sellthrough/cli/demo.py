"""`sellthrough demo`."""

import os
import shlex
import shutil
import sys
from pathlib import Path

import typer

from sellthrough.cli.backtest import print_backtest
from sellthrough.cli.options import out
from sellthrough.cli.run import print_summary
from sellthrough.cli.serve import PREFECT_PORT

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
    out.print(f"\n{_how_to_open(outcome.templates, outcome.own_home)}", style="bold")


def _how_to_open(templates: Path, own_home: Path | None) -> str:
    """The command works as printed, also after `make demo`, which activates no environment."""
    from db.home import free_port, home
    from flows.config.starter import FILE_NAME
    from flows.workbench_address import workbench_url

    if not own_home and (url := workbench_url()):
        return f"The plan is in the workbench, at {url}"
    words = []
    if own_home:
        words += ["SELLTHROUGH_DATABASE_URL=", "SELLTHROUGH_WORKBENCH_URL=", "PREFECT_API_URL="]
    if os.environ.get("SELLTHROUGH_HOME"):
        words.append(f"SELLTHROUGH_HOME={shlex.quote(str(home()))}")
    program = Path(sys.executable).with_name("sellthrough")
    on_path = shutil.which(program.name) == str(program) or not program.exists()
    words += [program.name if on_path else shlex.quote(str(program)), "serve"]
    if (templates / FILE_NAME).exists():
        words += ["--config", shlex.quote(str(templates / FILE_NAME))]
    if own_home or free_port(PREFECT_PORT) != PREFECT_PORT:
        words += ["--port", str(free_port())]
    advice = "To review this plan in the workbench, run this and open the address that it prints:"
    return f"{advice}\n  {' '.join(words)}"
