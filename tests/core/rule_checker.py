"""The house rules restated from their wording, with none of the solvers' code or tables."""

from collections import Counter, defaultdict
from typing import NamedTuple

SLACK = 1e-7


class Past(NamedTuple):
    """What matters of a store's season so far."""

    price: float | None
    markdowns: int
    reviews_since_markdown: int | None

    def then(self, price):
        if self.price is not None and price < self.price - SLACK:
            return Past(price, self.markdowns + 1, 1)
        since = self.reviews_since_markdown
        return Past(price, self.markdowns, since and since + 1)

    def changes_to(self, price):
        return self.price is not None and abs(price - self.price) > SLACK


def opening_pasts(problem):
    prices = [store.price for store in problem.stores]
    for members in zones(problem):
        lowest = min((prices[i] for i in members if prices[i]), default=None)
        for i in members:
            prices[i] = prices[i] or lowest
    return tuple(
        Past(price, store.markdowns_taken, store.reviews_since_markdown)
        for price, store in zip(prices, problem.stores, strict=True)
    )


def zones(problem):
    members = defaultdict(list)
    for index, store in enumerate(problem.stores):
        if store.zone is not None:
            members[store.zone, store.fixed_price].append(index)
    return list(members.values())


def broken_by_price(problem, review, store, past, price, also_allowed=()):
    rules, fixed = problem.rules, problem.stores[store].fixed_price
    if review == 0 and fixed is not None:
        return ["fixed_price"] * (abs(price - fixed) > SLACK)
    if past.price is not None and not past.changes_to(price):
        return []
    rungs = [*(problem.ladder or [price]), *also_allowed]
    broken = {
        "ladder": not any(abs(price - rung) < SLACK for rung in rungs),
        "floor": price < (rules.floor or 0) - SLACK,
    }
    if past.price is not None:
        cut, step = price < past.price, 100 * abs(price / past.price - 1)
        since, most = past.reviews_since_markdown, rules.max_markdowns
        broken |= {
            "frozen_reviews": review in rules.frozen_reviews,
            "markdown_only": problem.markdown_only and not cut,
            "min_step_pct": step < (rules.min_step_pct or 0) - 1e-5,
            "max_step_pct": step > (rules.max_step_pct or 1e9) + 1e-5,
            "max_markdowns": cut and most is not None and past.markdowns >= most,
            "min_reviews_between": cut and (since or 1e9) < (rules.min_reviews_between or 0),
        }
    return [rule for rule in broken if broken[rule]]


def broken_by_prices(problem, review, pasts, prices):
    """A zone may be apart only while it holds prices that it cannot yet lawfully leave."""
    broken, lowest = [], {}
    for members in zones(problem):
        known = [pasts[i].price for i in members if pasts[i].price is not None]
        opening = [problem.stores[i].price for i in members if problem.stores[i].price]
        lowest |= dict.fromkeys(members, (min(opening),) if opening else ())
        if max(prices[i] for i in members) - min(prices[i] for i in members) > SLACK:
            moved = any(pasts[i].changes_to(prices[i]) for i in members)
            could_meet = len(known) == len(members) and any(
                not any(broken_by_price(problem, review, i, pasts[i], rung) for i in members)
                for rung in problem.ladder or ()
                if rung >= (problem.rules.floor or 0) and review not in problem.rules.frozen_reviews
            )
            broken += ["zone"] * (moved or could_meet)
    for store, (past, price) in enumerate(zip(pasts, prices, strict=True)):
        broken += broken_by_price(problem, review, store, past, price, lowest.get(store, ()))
    return broken


def broken_by_lane(problem, source, destination, units):
    sender, receiver = problem.stores[source], problem.stores[destination]
    broken = {
        "transfers": not problem.rules.transfers or source == destination,
        "region": sender.region != receiver.region,
        "may_send": not sender.may_send,
        "may_receive": not receiver.may_receive,
        "min_shipment": units < problem.rules.min_shipment,
    }
    return [rule for rule in broken if broken[rule]]


def broken_by_shipments(problem, before, after, shipments):
    stock, broken = list(before), []
    for source, destination, units in shipments:
        broken += broken_by_lane(problem, source, destination, units)
        stock[source] -= units
        stock[destination] += units
    relays = {lane[0] for lane in shipments} & {lane[1] for lane in shipments}
    return broken + ["stock"] * bool(stock != list(after) or min(stock) < 0 or relays)


def broken_by_projected_stock(problem, left, opening, rounding):
    """Projected stock is an expectation, so only the net moves show."""
    broken, net = [], Counter()
    for store, was, now in zip(problem.stores, left, opening, strict=True):
        net[store.region] += now - was
        broken += ["may_send"] * int(now < was - rounding and not store.may_send)
        broken += ["may_receive"] * int(now > was + rounding and not store.may_receive)
        broken += ["transfers"] * int(abs(now - was) > rounding and not problem.rules.transfers)
        broken += ["stock"] * int(now < -rounding)
    return broken + ["region"] * any(abs(units) > max(rounding, 1e-6) for units in net.values())


def broken_by_plan(problem, plan, rounding=SLACK):
    pasts, left = opening_pasts(problem), [store.stock for store in problem.stores]
    broken = broken_by_shipments(problem, left, plan.opening_stock[0].tolist(), plan.shipments)
    for review, prices in enumerate(plan.prices.tolist()):
        broken += broken_by_prices(problem, review, pasts, prices)
        broken += broken_by_projected_stock(problem, left, plan.opening_stock[review], rounding)
        pasts = tuple(past.then(price) for past, price in zip(pasts, prices, strict=True))
        left = plan.opening_stock[review] - plan.expected_units[review]
    target = problem.rules.max_leftover
    return broken + ["max_leftover"] * int(target is not None and left.sum() > max(target, 0.01))
