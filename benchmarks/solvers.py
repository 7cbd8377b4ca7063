"""The solvers against QuantEcon, a plain NumPy program and the paper's loop, in one run.

python -m benchmarks.solvers

Sellthrough's side starts from the problem's JSON form and ends with the first decision.
"""

import time
import warnings

import numpy as np
from quantecon.markov import DiscreteDP, backward_induction
from scipy import sparse
from scipy.optimize import minimize, minimize_scalar
from scipy.special import gammaln, pdtrc
from threadpoolctl import threadpool_limits

import sellthrough as st
from benchmarks.tables import print_table

PERIODS, SHAPE, SCALE = 12, 2.5, 65
LADDER = np.linspace(100, 55, 10)
TABLE_2 = [
    {"id": "1", "stock": 40, "arrival_rate": 50, "shape": 1.5, "scale": 100},
    {"id": "2", "stock": 40, "arrival_rate": 37.5, "shape": 4, "scale": 1 / 0.007},
]
SPLITS = [(units, 80 - units) for units in range(81)]
ROUNDS = 15
NEGLIGIBLE = 1e-15  # QuantEcon is spared transitions less likely than this


def poisson_chances(mean, units):
    """P(demand = 0), ..., P(demand = units)."""
    demand = np.arange(units + 1)
    return np.exp(demand * np.log(mean) - mean - gammaln(demand + 1))


def one_period(price, arrivals, units):
    """The chances of each demand, and of selling out and the revenue from each stock."""
    mean = arrivals * np.exp(-((price / SCALE) ** SHAPE))
    beyond = pdtrc(np.arange(units), mean)
    return poisson_chances(mean, units), np.r_[1, beyond], price * np.r_[0, beyond.cumsum()]


def sellthrough_ladder(units, arrivals):
    store = {"id": "A", "stock": units, "arrival_rate": arrivals, "shape": SHAPE, "scale": SCALE}
    stated = {"periods": [1] * PERIODS, "stores": [store], "ladder": LADDER.tolist()}
    policy = st.solve(st.Problem.model_validate(stated | {"markdown_only": True}), "periodic")
    policy.decide(0, [units], [None])
    return policy


def quantecon_program(units, arrivals):
    """A state is (rung, stock), and an action is a rung no higher."""
    size, rungs, blocks, revenues = units + 1, len(LADDER), [], []
    for price in LADDER:
        chances, sold_out, revenue = one_period(price, arrivals, units)
        sold = np.subtract.outer(np.arange(size), np.arange(size))
        block = np.where(sold >= 0, chances[sold], 0.0)
        block[:, 0] = sold_out
        blocks.append(np.where(block < NEGLIGIBLE, 0.0, block))
        revenues.append(revenue)
    rung, stock, action = np.nonzero(np.triu(np.ones((rungs, rungs)))[:, None].repeat(size, 1))
    rows = action * size + stock
    transitions = sparse.block_diag(blocks, format="csr")[rows]
    transitions.eliminate_zeros()
    return DiscreteDP(np.concatenate(revenues)[rows], transitions, 1, rung * size + stock, action)


def convolve_program(units, arrivals):
    periods = [one_period(price, arrivals, units) for price in LADDER]
    values = np.zeros((len(LADDER), units + 1))
    for _ in range(PERIODS):
        held = [
            revenue + np.convolve(later, chances)[: units + 1]
            for later, (chances, _, revenue) in zip(values, periods, strict=True)
        ]
        values = np.maximum.accumulate(held[::-1])[::-1]
    return values[0, units]


def trimmed_convolve_program(units, arrivals):
    """The same, with the Poisson tails dropped where Sellthrough drops them."""
    periods = []
    for price in LADDER:
        chances, _, revenue = one_period(price, arrivals, units)
        first, *_, last = np.flatnonzero(chances > 1e-12 * chances.max())
        periods.append((first, chances[first : last + 1], revenue))
    values = np.zeros((len(LADDER), units + 1))
    for _ in range(PERIODS):
        held = np.array([revenue for _, _, revenue in periods])
        for row, later, (first, chances, _) in zip(held, values, periods, strict=True):
            row[first:] += np.convolve(later, chances)[: units + 1 - first]
        values = np.maximum.accumulate(held[::-1])[::-1]
    return values[0, units]


def sellthrough_heur1():
    policy = st.solve(st.Problem.model_validate({"periods": [1] * 4, "stores": TABLE_2}), "heur1")
    decision = policy.decide(0, [40, 40], [None, None])
    return decision.stock, decision.prices


def loss(price, store, units):
    """Minus the revenue that one price, held to the season's end, can expect."""
    buying = np.exp(-((price / store["scale"]) ** store["shape"]))
    return -price * pdtrc(np.arange(units), 4 * store["arrival_rate"] * buying).sum()


def papers_loop():
    """For every split of the stock, the best pair of prices."""

    def best(split):
        start = [store["scale"] for store in TABLE_2]
        return minimize(
            lambda pair: sum(map(loss, pair, TABLE_2, split)), start, bounds=[(0, None)] * 2
        )

    found = {split: best(split) for split in SPLITS}
    split = min(SPLITS, key=lambda split: found[split].fun)
    return list(split), found[split].x


def separated_loop():
    """The same, with a search in one dimension for each store."""

    def best(store, units):
        return minimize_scalar(loss, bounds=(1, 3 * store["scale"]), args=(store, units))

    found = {split: list(map(best, TABLE_2, split)) for split in SPLITS}
    split = min(SPLITS, key=lambda split: sum(result.fun for result in found[split]))
    return list(split), [result.x for result in found[split]]


def race(ours, theirs):
    """The median seconds of a call on each side. They take turns, for about 50 ms at a time."""

    def seconds(work):
        started, calls = time.process_time(), 0
        while time.process_time() - started < 0.05:
            work()
            calls += 1
        return (time.process_time() - started) / calls

    return np.median([(seconds(ours), seconds(theirs)) for _ in range(ROUNDS)], axis=0)


def main():
    program = quantecon_program(200, 60)
    small, large = (st.evaluate(sellthrough_ladder(n, 0.3 * n)).mean for n in (200, 2000))
    np.testing.assert_allclose(small, backward_induction(program, PERIODS)[0][0, 200], rtol=1e-9)
    np.testing.assert_allclose(large, convolve_program(2000, 600), rtol=1e-9)
    np.testing.assert_allclose(large, trimmed_convolve_program(2000, 600), rtol=1e-9)
    np.testing.assert_allclose(sellthrough_heur1(), papers_loop(), rtol=1e-4)
    np.testing.assert_allclose(sellthrough_heur1(), separated_loop(), rtol=1e-6)
    races = {
        "200 units | QuantEcon's `backward_induction`": (
            lambda: sellthrough_ladder(200, 60),
            lambda: backward_induction(program, PERIODS),
        ),
        "2,000 units | `np.convolve`": (
            lambda: sellthrough_ladder(2000, 600),
            lambda: convolve_program(2000, 600),
        ),
        "2,000 units | `np.convolve`, tails dropped": (
            lambda: sellthrough_ladder(2000, 600),
            lambda: trimmed_convolve_program(2000, 600),
        ),
        "HEUR1, 80 units | The paper's loop with SciPy": (sellthrough_heur1, papers_loop),
        "HEUR1, 80 units | The same, store by store": (sellthrough_heur1, separated_loop),
    }

    def row(name):
        ours, theirs = 1000 * race(*races[name])
        return name, f"{theirs:.1f}", f"{ours:.2f}", f"{theirs / ours:.1f}"

    print_table("Case | Against | Theirs, ms | Sellthrough, ms | Times as fast", map(row, races))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "infinite horizon")
    with threadpool_limits(1):
        main()
