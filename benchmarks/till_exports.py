"""A simulated chain, written once as clean files and once as a till would export it.

Its shoppers use coupons and bring things back, its stores send each other stock, and its prices
include 20% tax. The clean files state today's tickets and stock. The till's have only the stock at
launch, so both must be worked out from the lines.
"""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from core.model.reservation import buying_chance
from sellthrough.demo.catalogue import SEASON_WEEKS, invent_products, invent_stores

AS_OF, DAYS = date(2025, 10, 27), 56
LAUNCH = AS_OF - timedelta(days=DAYS)
# Assumed, and of the size that fashion chains report.
TAX, COUPON_CHANCE, COUPONS, RETURN_CHANCE = 0.2, 0.1, (0.1, 0.15, 0.2, 0.25), 0.08
EXPORTS = {
    "clean": "daily totals at the ticket price, and today's count with tickets",
    "till": "lines with gross sales, discount, net sales and tax",
    "bare": "lines with only the amount paid, without tax and with no word of it",
}


@dataclass(frozen=True)
class Chain:
    stores: pd.DataFrame
    products: pd.DataFrame
    lines: pd.DataFrame
    """when, store_id, product_id, type, units, ticket, paid. A return's units are negative."""
    pairs: pd.DataFrame
    """store_id, product_id, opening, on_hand, price: the truth at launch and on AS_OF."""


def simulate_chain(seed, stores=10, products=12):
    rng = np.random.default_rng(seed)
    shops, goods = invent_stores(stores, rng), invent_products("AW", products, LAUNCH, rng)
    lines, pairs = [], []
    for product in goods:
        _trade(product, shops, rng, lines, pairs)
    columns = ["when", "store_id", "product_id", "type", "units", "ticket", "paid"]
    return Chain(
        pd.DataFrame({"store_id": s.store_id, "region": s.region} for s in shops),
        pd.DataFrame(
            {"product_id": p.product_id, "category": p.category, "list_price": p.list_price}
            | {"season_start": p.season_start, "season_end": p.season_end}
            for p in goods
        ),
        pd.DataFrame(lines, columns=columns).sort_values("when", kind="stable"),
        pd.DataFrame(pairs, columns=["store_id", "product_id", "opening", "on_hand", "price"]),
    )


def _tickets(product, shops, rng):
    """[days, stores]: up to two markdowns, which some regions take a week later."""
    first = rng.integers(3, 10)
    cuts = (first, rng.choice([0.1, 0.2, 0.3])), (first + rng.integers(2, 5), 0.2)
    delay = {region: rng.integers(0, 2) for region in sorted({shop.region for shop in shops})}
    week = np.arange(DAYS)[:, None] // 7 - np.array([delay[shop.region] for shop in shops])
    return (product.list_price * (1 - sum(off * (week >= w) for w, off in cuts))).round(2)


def _trade(product, shops, rng, lines, pairs):
    tickets = _tickets(product, shops, rng)
    traffic = product.arrival_rate * np.array([shop.traffic for shop in shops])
    scale = product.scale * np.array([shop.affluence for shop in shops])
    full_price = buying_chance(product.list_price, product.shape, product.scale)
    opening = np.ceil(rng.lognormal(0.2, 0.25) * SEASON_WEEKS * traffic * full_price).astype(int)
    traffic = traffic * rng.lognormal(-0.08, 0.4, len(shops))
    stock, due = opening.copy(), [[] for _ in range(DAYS + 22)]

    def record(day, store, kind, units, ticket, paid):
        when = datetime.combine(LAUNCH + timedelta(days=day), time(9))
        when += timedelta(seconds=int(rng.integers(11 * 3600)))
        lines.append((when, shops[store].store_id, product.product_id, kind, units, ticket, paid))

    for day, today in enumerate(tickets):
        shoppers = traffic / 7 * np.exp(-product.fade_per_week * day / 7)
        wanted = rng.poisson(shoppers * buying_chance(today, product.shape, scale))
        sold = np.minimum(wanted, stock)
        stock -= sold
        for store in np.repeat(np.arange(len(shops)), sold):
            off = rng.choice(COUPONS) if rng.random() < COUPON_CHANCE else 0
            prices = today[store], round(today[store] * (1 - off), 2)
            record(day, store, "Sale", 1, *prices)
            if rng.random() < RETURN_CHANCE:
                due[day + rng.integers(1, 22)].append((store, prices))
        for store, prices in due[day]:
            stock[store] += 1
            record(day, store, "Return", -1, *prices)
        if day % 14 == 13:
            sender, receiver = (stock / opening).argmax(), (stock / opening).argmin()
            if (units := stock[sender] // 4) and sender != receiver:
                stock[[sender, receiver]] += [-units, units]
                record(day, sender, "Transfer Out", units, today[sender], 0)
                record(day, receiver, "Transfer In", units, today[receiver], 0)
    for shop, *figures in zip(shops, opening, stock, tickets[-1], strict=True):
        pairs.append((shop.store_id, product.product_id, *figures))


def write_export(chain, export, folder: Path):
    """`export` is a key of EXPORTS."""
    folder.mkdir(parents=True)
    keys, lines = ["store_id", "product_id"], chain.lines
    counts = chain.pairs[keys].assign(date=LAUNCH, on_hand=chain.pairs.opening)
    if export == "clean":
        sold = lines[lines.type == "Sale"].assign(date=lines.when.dt.date)
        sales = sold.groupby(["date", *keys]).agg(units=("units", "sum"), price=("ticket", "max"))
        sales = sales.reset_index()
        counts = pd.concat([counts, chain.pairs.drop(columns="opening").assign(date=AS_OF)])
    else:
        sales = lines[["when", *keys, "type", "units"]].set_axis(
            ["Date", "Store", "SKU", "Transaction Type", "Qty"], axis=1
        )
        paid = lines.units * lines.paid
        sales["Net Sales"] = (paid / (1 + TAX)).round(2)
        if export == "till":
            sales["Gross Sales"] = lines.units * lines.ticket * (lines.paid > 0)
            sales["Discounts"] = (paid - sales["Gross Sales"]).round(2)
            sales["VAT"] = (paid - sales["Net Sales"]).round(2)
    tables = {"stores": chain.stores, "products": chain.products, "inventory": counts}
    for name, table in (tables | {"sales": sales}).items():
        table.to_csv(folder / f"{name}.csv", index=False)
