"""Setting a price by hand: one style is planned again around it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import Engine, func, select

from core.errors import SellthroughError
from core.model.problem import Problem
from db.decisions import read_standing, record_costs
from db.models.inputs import Product
from db.models.plans import StorePlan
from db.plans import plan_values, read_problems
from db.revisions import read_revisions
from flows.money import Currency
from flows.review.actions import Review, Seen, Signature, reviewing
from flows.review.effects import Effects, enact
from flows.weekly.dispatches import shares_parcels

_HIGHEST_PRICE = 1e14  # the catalogue's columns hold no more


class SlipLimits(BaseModel):
    """When a typed price looks like a slip of the keyboard."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    far: float = Field(default=0.5, gt=0)
    """A change by more than this share of today's price. A judgement: half price is a common
    single cut, and a misplaced decimal point or a dropped digit goes well past it."""


class BelowCost(SellthroughError):
    """The price is below the unit cost, and the caller had not allowed that."""


@dataclass(frozen=True)
class Override:
    label: str
    """The style that was replanned, or the product if it has none."""
    price: Decimal
    """As rounded."""
    stores: int
    recommended_value: Decimal
    value: Decimal
    below_cost: bool
    cautions: list[str]
    effects: Effects
    """After a dry run, `run_id` is the plan that is still current."""

    @property
    def run_id(self) -> int:
        return self.effects.run_id


def override_price(
    engine: Engine,
    product: str,
    stores: Sequence[str],
    price: float,
    signature: Signature,
    *,
    dry_run: bool = False,
    allow_below_cost: bool = True,
    seen: Seen | None = None,
    wait: bool = True,
) -> Override:
    """Publish the current plan again, with one style replanned around a fixed price.

    Where styles share parcels it keeps its shipments, so that no other style's plan changes.
    A `dry_run` gives the same answer and leaves no trace. `seen` and `wait` are as for a verdict.
    """
    if not 0 < price < _HIGHEST_PRICE:
        raise SellthroughError(f"The price is {price:g}. Expected an amount above 0.")
    with reviewing(engine, signature, seen, wait, dry_run=dry_run) as review:
        connection, run, style = review.connection, review.run, _style_named(review, product)
        [stored] = read_problems(connection, run.run_id, [style])
        problem = Problem.model_validate_json(stored.problem_json)
        review.require_planned(f"{product} in store", stores, [s.id for s in problem.stores])
        stores = list(dict.fromkeys(stores)) or _selling(problem)
        sizes = [size.product_id for size in review.sizes[style]]
        amounts = select(func.max(Product.list_price), func.max(Product.unit_cost))
        list_price, cost = connection.execute(amounts.where(Product.product_id.in_(sizes))).one()
        typed = Decimal(str(price))
        if not (fixed := Currency.of(connection, run).rounded(typed, like=list_price)):
            raise SellthroughError(f"The price is {price:g}, which rounds to 0. Expected more.")
        if fixed < (cost or 0) and not allow_below_cost:
            raise BelowCost(f"{fixed:,f} is below the unit cost of {cost:,.2f}.")

        # It takes the place of the verdicts on the style, except a refusal of its transfers alone.
        standing = read_standing(connection, run, [style])[style]
        apart = standing.ruling("transfers") != standing.ruling("prices")
        part = "prices" if apart and standing.status("transfers") == "rejected" else None
        entries = review.entries("override", [style], part=part, store_ids=stores, price=fixed)
        effects = enact(review, entries, on_trial=dry_run)
        before, after = (
            plan_values(connection, r, style) for r in (run.first_run_id, effects.run_id)
        )
        costs = {size: was - now for size, was, now in zip(sizes, before, after, strict=True)}
        record_costs(connection, review.number, costs)

        emptied = _without_units(review, effects.run_id, style, stores)
        cautions = [f"The price was rounded from {typed:f} to {fixed:f}."] * (fixed != typed)
        cautions += _cautions(problem, stores, float(fixed), cost, emptied)
        *_, was, now = read_revisions(connection, run.first_run_id, [style])[style]
        if shares_parcels(problem) and now.moves and now.moves == was.moves:
            cautions.append(
                "Its transfers stay as they were, since they share parcels with other products."
            )
        if standing.status("prices") == "rejected" and (lifted := standing.ruling("prices")):
            cautions.append(f"It replaces a verdict: {lifted.words(review.label(style))}.")
        if standing.has_approval and (now.moves or not now.all_overridden):
            cautions.append("It replaces an approval, so approve the rest of its plan again.")
        return Override(
            label=review.label(style),
            price=fixed,
            stores=len(stores),
            recommended_value=sum(before, Decimal(0)),
            value=sum(after, Decimal(0)),
            below_cost=fixed < (cost or 0),
            cautions=cautions,
            effects=replace(effects, run_id=run.run_id) if dry_run else effects,
        )


def _style_named(review: Review, name: str) -> str:
    """The style whose sizes share a price with the product or style of this id."""
    review.require_products([name])
    if name in review.style_of:
        return review.style_of[name]
    styles = review.styles_of(p.product_id for p in review.products if p.style_id == name)
    if len(styles) > 1:
        raise SellthroughError(
            f'The sizes of "{name}" have different list prices, so they are priced apart. '
            f"Name a product of the sizes that you mean: {' or '.join(styles)}."
        )
    return styles[0]


def _selling(problem: Problem) -> list[str]:
    return [store.id for store in problem.stores if np.any(store.arrival_rate)]


def _without_units(review: Review, run_id: int, style: str, stores: Sequence[str]) -> int:
    empty = select(StorePlan.store_id).filter_by(run_id=run_id, product_id=style, has_units=False)
    return len(set(review.connection.scalars(empty)).intersection(stores))


def _cautions(
    problem: Problem, stores: Sequence[str], price: float, cost: Decimal | None, emptied: int
) -> list[str]:
    """An override outranks the rules, but a slip of the keyboard should not pass unremarked."""
    today = problem.opening_prices()[[store.id in stores for store in problem.stores]]
    raised = np.sum(price > today)
    farthest = max(today, key=lambda now: abs(price / now - 1), default=price)
    change = price / farthest - 1
    remarks = {
        f"It is below the unit cost of {cost or 0:,.2f}.": price < float(cost or 0),
        f"It is below the salvage value of {problem.salvage:,.2f}.": price < problem.salvage,
        f"It is {abs(change):.0%} {'below' if change < 0 else 'above'} the current price of "
        f"{farthest:,.2f}.": round(abs(change), 2) > SlipLimits().far,
        f"It raises the price in {raised} of the stores.": problem.markdown_only and raised,
        f"It is below the floor of {problem.rules.floor}.": price < (problem.rules.floor or 0),
        "It is not on the ladder.": price not in (problem.ladder or [price]),
        f"The plan leaves {emptied} of the stores with no stock to sell at that price, so "
        "they are not told to change it.": emptied,
    }
    return [remark for remark, applies in remarks.items() if applies]
