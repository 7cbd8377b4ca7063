"""Tables 1 and 2, printed and recomputed."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from core.model.problem import Problem, Store
from core.store.continuous import ContinuousSolution
from sellthrough.api import Weibull, evaluate, solve, solve_continuous, upper_bound

# The paper prints a shape of 5 for the first of its two stores, but its results are for 1.5.
FIRST_STORE = Store(id="1", stock=0, arrival_rate=200, shape=1.5, scale=1 / 0.01)
SECOND_STORE = Store(id="2", stock=0, arrival_rate=150, shape=4, scale=1 / 0.007)

_TABLE_1_PERIODS = (1, 2, 4, 6)
_TABLE_1 = {
    1: (94.1, 97.5, 98.9, 99.4),
    2: (94.4, 97.1, 98.6, 99.1),
    3: (94.6, 97.0, 98.4, 98.9),
    4: (94.8, 97.0, 98.4, 98.9),
    5: (94.9, 97.0, 98.3, 98.9),
    6: (95.0, 97.0, 98.3, 98.9),
    8: (95.2, 97.1, 98.3, 98.8),
    10: (95.4, 97.2, 98.4, 98.8),
    12: (95.5, 97.2, 98.4, 98.9),
    18: (95.8, 97.4, 98.5, 98.9),
    25: (96.1, 97.6, 98.5, 98.9),
    30: (96.3, 97.7, 98.6, 99.0),
    35: (96.5, 97.8, 98.7, 99.0),
    40: (96.6, 97.9, 98.7, 99.1),
}
_TABLE_2_PERIODS = (2, 4)
_TABLE_2 = {
    2: (94.2, 94.4),
    4: (93.7, 94.4),
    6: (94.0, 94.8),
    8: (94.8, 95.0),
    10: (95.2, 95.7),
    15: (95.5, 96.5),
    18: (95.9, 96.6),
    25: (96.4, 97.1),
    30: (96.7, 97.5),
    40: (97.1, 97.7),
    60: (97.4, 98.0),
    80: (97.5, 98.3),
}


@dataclass(frozen=True)
class Cell:
    stock: int
    periods: int
    printed_pct: float
    value: float
    yardstick: float

    @property
    def recomputed_pct(self) -> float:
        return 100 * self.value / self.yardstick


def season(periods: int, stock: int, *other_stores: Store) -> Problem:
    """The paper's month, in equal periods. Transfers are free, so who holds the stock is moot."""
    stores = [FIRST_STORE.model_copy(update={"stock": stock}), *other_stores]
    return Problem(periods=[1 / periods] * periods, stores=stores)


def reservation_prices(store: Store) -> Weibull:
    return Weibull(store.shape, np.asarray(store.scale))


def in_continuous_time(stock: int, steps: int = 1) -> ContinuousSolution:
    return solve_continuous(
        reservation_prices(FIRST_STORE),
        stock=stock,
        arrival_rate=FIRST_STORE.arrival_rate,
        periods=[1],
        steps=steps,
    )


def table_1() -> list[Cell]:
    """Periodic review in one store, against continuous time."""
    continuous = in_continuous_time(max(_TABLE_1)).values[0].tolist()
    return [
        Cell(stock, periods, pct, _value(season(periods, stock), "periodic"), continuous[stock])
        for stock, printed in _TABLE_1.items()
        for periods, pct in zip(_TABLE_1_PERIODS, printed, strict=True)
    ]


def table_2() -> list[Cell]:
    """HEUR1 in two stores, against the pooled bound."""
    bounds = {stock: upper_bound(season(1, stock, SECOND_STORE), "pooled") for stock in _TABLE_2}
    return [
        Cell(
            stock,
            periods,
            pct,
            _value(season(periods, stock, SECOND_STORE), "heur1"),
            bounds[stock],
        )
        for stock, printed in _TABLE_2.items()
        for periods, pct in zip(_TABLE_2_PERIODS, printed, strict=True)
    ]


def as_markdown(cells: list[Cell]) -> str:
    """Each entry is the recomputed percentage, with the printed one in brackets."""
    columns = dict.fromkeys(cell.periods for cell in cells)
    rows = [
        ["Stock", *(f"{n} period{'s' * (n > 1)}" for n in columns)],
        ["---:"] * (len(columns) + 1),
    ]
    for stock, row in groupby(cells, lambda cell: cell.stock):
        rows.append([str(stock), *(f"{c.recomputed_pct:.2f} ({c.printed_pct})" for c in row)])
    lines = [f"| {row[0]:>5} | {' | '.join(f'{x:>12}' for x in row[1:])} |" for row in rows]
    worst = max(abs(cell.recomputed_pct - cell.printed_pct) for cell in cells)
    return "\n".join(
        [*lines, "", f"All {len(cells)} cells are within {worst:.2f} points of the paper's."]
    )


def _value(problem: Problem, policy: str) -> float:
    return evaluate(solve(problem, policy)).mean
