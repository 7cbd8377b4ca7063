"""Simulated markdown-only chains, for the benchmarks of the policies and the rules."""

import numpy as np

from core.model.problem import Problem, Store

LIST_PRICE = 60.0
LADDER = [LIST_PRICE * (1 - cut / 10) for cut in range(8)]
COARSE_LADDER = [LIST_PRICE * share for share in (1, 0.75, 0.5, 0.3)]


def seeded_chain(stores, seed, *, units=8, reviews=10, transfer_cost=3.0, ladder=LADDER):
    """Stock is spread with no regard to demand, and interest fades by 7% a week.

    At the list price the chain would sell from a third to nine tenths of its stock.
    """
    generator = np.random.default_rng([stores, seed])
    shape = generator.uniform(2.0, 3.5)
    scales = LIST_PRICE * generator.uniform(0.75, 1.0) * generator.lognormal(0, 0.12, stores)
    rates = generator.lognormal(0, 0.5, stores)[:, None] * 0.93 ** np.arange(reviews)
    at_list = rates.sum(axis=1) @ np.exp(-((LIST_PRICE / scales) ** shape))
    rates *= generator.uniform(0.33, 0.9) * units * stores / at_list
    stock = generator.multinomial(units * stores, generator.dirichlet(np.full(stores, 6.0)))
    return Problem(
        periods=[1.0] * reviews,
        ladder=ladder,
        markdown_only=True,
        transfer_cost=transfer_cost,
        stores=[
            Store(
                id=f"S{index + 1:03}",
                stock=int(stock[index]),
                price=LIST_PRICE,
                arrival_rate=rates[index].tolist(),
                shape=shape,
                scale=scales[index],
            )
            for index in range(stores)
        ],
    )
