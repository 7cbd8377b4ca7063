"""`sellthrough solve`."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def solve(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The problem, as JSON.")],
    policy: Annotated[str, typer.Option(help="heur1, periodic, lookahead or exact.")] = "heur1",
    seed: Annotated[int, typer.Option(min=0, help="Seeds the value, where it is simulated.")] = 0,
) -> None:
    """Solve a stated problem, with no database, and print the decision and its value as JSON."""
    from sellthrough.stated_problem import as_json, read_problem, solution

    print(as_json(solution(read_problem(file), policy, seed)))
