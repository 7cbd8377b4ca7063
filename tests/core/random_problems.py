"""Seeded random problems, awkward on purpose, and the paper's named ones."""

import numpy as np

from core.model.problem import Problem

RUNGS = [100.0, 90.0, 75.0, 60.0, 45.0, 30.0, 12.0]


def random_problem(seed, *, stores=3, units=6, reviews=3, rungs=4, rules=(), free=False):
    """`rules` names the kinds that may be set: price, transfer, zone, apart, lots, target,
    first (limits on the first markdown) and tickets (a least stock to reprice).
    """
    rng = np.random.default_rng(seed)

    def sometimes(kind, values, otherwise=None, chance=0.4):
        value = values[rng.integers(len(values))]
        return value if rng.random() < chance and kind in rules else otherwise

    ladder = rng.choice(RUNGS, rungs, replace=False).tolist()
    todays = [max(ladder), max(ladder), ladder[0], 104.0, 68.5, 10.0, None]
    zone_prices = {zone: todays[rng.integers(len(todays))] for zone in "ab"}
    stated = []
    for index in range(stores):
        zone = sometimes("zone", ["a", "a", "b"], chance=0.8)
        price = todays[rng.integers(len(todays))]
        rates = rng.uniform(0, 4 * units / reviews, reviews) * (rng.random() > 0.15)
        stated.append(
            {
                "id": str(index),
                "stock": int(rng.integers(units + 1)),
                "price": sometimes("apart", [price], zone_prices[zone]) if zone else price,
                "arrival_rate": rates.tolist(),
                "shape": float(rng.choice([0.7, 1.5, 3, 8])),
                "scale": (
                    rng.uniform(35, 110) * rng.choice([1, 0.9]) ** np.arange(reviews)
                ).tolist(),
                "zone": zone,
                "region": sometimes("transfer", ["north"], chance=0.25),
                "may_send": sometimes("transfer", [False], True, 0.15),
                "may_receive": sometimes("transfer", [False], True, 0.15),
                "markdowns_taken": sometimes("price", [1, 2], 0),
                "reviews_since_markdown": sometimes("price", [1, 2]),
                "fixed_price": sometimes("price", [52.0, 110.0, ladder[0]], chance=0.08),
            }
        )
    return Problem(
        periods=rng.uniform(0.5, 1.5, reviews).tolist(),
        stores=stated,
        ladder=None if free else ladder,
        markdown_only=bool(rng.random() < 0.6) and (not free or "price" in rules),
        transfer_cost=float(rng.choice([0, 0.5, 3, 15])),
        salvage=float(rng.choice([0, 0, 8, 20, -5])),
        rules={
            "min_step_pct": sometimes("price", [12, 25]),
            "max_step_pct": sometimes("price", [25, 50]),
            "max_markdowns": sometimes("price", [0, 1, 2, 3, 9]),
            "min_reviews_between": sometimes("price", [2, 3, 9]),
            "frozen_reviews": sometimes("price", [[0], [reviews // 2], [0, reviews - 1]], []),
            "floor": sometimes("price", [20.0, min(max(ladder), 50.0)]),
            "price_change_cost": sometimes("price", [1.0, 10.0], 0),
            "transfers": sometimes("transfer", [False], True, 0.1),
            "min_shipment": sometimes("lots", [2, 3, 5], 1, 0.7),
            "max_leftover": sometimes("target", [0.1 * units * stores, 0.25 * units * stores]),
            "min_first_markdown_pct": sometimes("first", [15, 30], chance=0.6),
            "max_first_markdown_pct": sometimes("first", [30, 45], chance=0.6),
            "min_reprice_units": sometimes("tickets", [1, 2, 3, units], chance=0.7),
        },
    )


def random_sized_problem(seed, *, sizes=4, units=3, deliveries=0.3, **more):
    """A `random_problem` with up to so many sizes and `units` of each, transit and parcels."""
    rng = np.random.default_rng([seed, 1])
    count = int(rng.integers(1, sizes + 1))
    stated = random_problem(seed, units=units * count, **more).model_dump()
    labels, ids = list("ABCDEFG"[:count]), [store["id"] for store in stated["stores"]]
    for store in stated["stores"]:
        stock = rng.integers(units + 1, size=count) * (rng.random(count) > 0.2)
        due = {
            "time": float(rng.choice([0, 0.3, stated["periods"][0], 99])),
            "units": int(rng.integers(1, units + 1)),
            "size": str(rng.choice(labels)),
            "source": str(rng.choice([*ids, "supplier"])),
        }
        store |= {"stock": int(stock.sum()), "stock_by_size": stock.tolist()}
        store |= {"size_shares": rng.dirichlet([2] * count).tolist()}
        store |= {"deliveries": [due] * (rng.random() < deliveries)}
    stated["rules"] |= {
        "transfer_time": float(rng.choice([0, 0.4, stated["periods"][0], 1.7])),
        "shipment_cost": float(rng.choice([0, 2, 25])),
        "max_destinations": [None, None, 1, 2][rng.integers(4)],
    }
    return Problem(**stated | {"sizes": labels, "broken_range_loss": rng.choice([0, 0.4, 0.9])})


def one_zone_in_lots(seed, stores=2, units=(5, 10, 20)):
    """One zone, under a least shipment that is often near a store's whole stock."""
    rules = ("price",) * (seed % 7 < 3) + ("transfer",) * (seed % 5 == 0)
    most = units[seed % len(units)]
    size = {"stores": stores, "units": most, "reviews": 2 + seed % 5 % 3, "rungs": 3 + seed % 2}
    stated = random_problem(seed, **size, rules=rules).model_dump()
    for store in stated["stores"]:
        store |= {"zone": "a", "price": stated["stores"][0]["price"], "fixed_price": None}
    stated["rules"]["min_shipment"] = 2 + seed % min(11, max(units) + 1)
    return Problem(**stated)


def giveaway(seed):
    """Free prices and a cost of disposal, with any shape."""
    rng = np.random.default_rng(seed)
    reviews = int(rng.integers(1, 5))
    stores = [
        {
            "id": str(index),
            "stock": int(rng.integers([6, 25, 200][seed % 3])),
            "arrival_rate": (rng.random(reviews) * rng.choice([2, 10, 60])).tolist(),
            "shape": float(rng.choice([0.3, 0.5, 0.7, 0.9, 1, 1.2, 2, 8, 20])),
            "scale": (
                rng.uniform(20, 100) * rng.lognormal(0, rng.choice([0, 0.6]), reviews)
            ).tolist(),
        }
        for index in range(1 + seed % 2)
    ]
    return Problem(
        periods=[1] * reviews,
        stores=stores,
        salvage=-float(rng.choice([2, 10, 30, 100])),
        transfer_cost=float(rng.choice([0, 3, 20])),
        rules={"floor": [None, None, None, 5.0][rng.integers(4)]},
    )


def sized_style(stocks, rates, *, reviews=4, loss=0.4, more_of_stores=(), **rules):
    """Stores A, B, ... with these units of S, M and L, and these shoppers a week, at 60."""
    stores = [
        {"id": chr(65 + i), "stock": sum(stock), "stock_by_size": list(stock), "price": 60}
        | {"size_shares": [3, 4, 3], "arrival_rate": rate, "shape": 2.5, "scale": 55}
        | dict(more_of_stores).get(i, {})
        for i, (stock, rate) in enumerate(zip(stocks, rates, strict=True))
    ]
    return Problem(
        periods=[1] * reviews,
        stores=stores,
        ladder=[60, 48, 36, 24],
        markdown_only=True,
        transfer_cost=1,
        salvage=5,
        sizes=["S", "M", "L"],
        broken_range_loss=loss,
        rules=rules,
    )


def ladder_store(stock=200, arrival_rate=60, *, markdown_only=True):
    """Twelve periods and ten even prices from 100 to 55."""
    return Problem(
        periods=[1] * 12,
        stores=[
            {"id": "A", "stock": stock, "arrival_rate": arrival_rate, "shape": 2.5, "scale": 65}
        ],
        ladder=[100 - 5 * rung for rung in range(10)],
        markdown_only=markdown_only,
    )


def one_store(stock, arrival_rate, *, shape=1.5, scale=100, price=None, periods=(1,), **more):
    store = {"id": "A", "stock": stock, "arrival_rate": arrival_rate, "price": price}
    return Problem(periods=list(periods), stores=[store | {"shape": shape, "scale": scale}], **more)
