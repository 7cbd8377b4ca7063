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
    for members in zones(problem, 0):
        lowest = min((prices[i] for i in members if prices[i]), default=None)
        for i in members:
            prices[i] = prices[i] or lowest
    return tuple(
        Past(price, store.markdowns_taken, store.reviews_since_markdown)
        for price, store in zip(prices, problem.stores, strict=True)
    )


def required_price(store):
    return store.fixed_price or (store.hold_reason and store.price) or None


def zones(problem, review):
    """A store that is overridden or held is out of its zone for the first review."""
    members = defaultdict(list)
    for index, store in enumerate(problem.stores):
        if store.zone is not None and (review or not required_price(store)):
            members[store.zone].append(index)
    return list(members.values())


def broken_by_price(problem, review, store, past, price):
    rules, fixed = problem.rules, required_price(problem.stores[store])
    if review == 0 and fixed is not None:
        return ["fixed_price"] * (abs(price - fixed) > SLACK)
    if past.price is not None and not past.changes_to(price):
        return []
    rungs = problem.ladder or [price]
    broken = {
        "ladder": not any(abs(price - rung) < SLACK for rung in rungs),
        "floor": price < (rules.floor or 0) - SLACK,
    }
    if past.price is not None:
        cut, step = price < past.price, 100 * abs(price / past.price - 1)
        since, most = past.reviews_since_markdown, rules.max_markdowns
        first = cut and not past.markdowns and since is None
        broken |= {
            "min_first_markdown_pct": first and step < (rules.min_first_markdown_pct or 0) - 1e-5,
            "max_first_markdown_pct": first and step > (rules.max_first_markdown_pct or 1e9) + 1e-5,
            "frozen_reviews": review in rules.frozen_reviews,
            "markdown_only": problem.markdown_only and not cut,
            "min_step_pct": step < (rules.min_step_pct or 0) - 1e-5,
            "max_step_pct": step > (rules.max_step_pct or 1e9) + 1e-5,
            "max_markdowns": cut and most is not None and past.markdowns >= most,
            "min_reviews_between": cut and (since or 1e9) < (rules.min_reviews_between or 0),
        }
    return [rule for rule in broken if broken[rule]]


def broken_by_prices(problem, review, pasts, prices):
    """A zone holds, or rises to one price, or cuts. A cut leaves every store at one price, but
    for any that are below it and hold.
    """
    broken = []
    for members in zones(problem, review):
        moved = [i for i in members if pasts[i].price is None or pasts[i].changes_to(prices[i])]
        top = max(prices[i] for i in members)
        behind = [i for i in members if prices[i] < top - SLACK]
        cut = [i for i in moved if pasts[i].price and prices[i] < pasts[i].price]
        if cut:
            broken += ["zone"] * (cut != moved or any(i in cut for i in behind))
        else:
            broken += ["zone"] * bool(moved and behind)
    for store, (past, price) in enumerate(zip(pasts, prices, strict=True)):
        broken += broken_by_price(problem, review, store, past, price)
    return broken


def broken_by_tickets(problem, review, pasts, prices, units, least=None):
    """`units` are after transfers, with those on their way. `least` replaces the rule's figure."""
    least, together = least or problem.rules.min_reprice_units or 0, zones(problem, review)
    free = [i for i, s in enumerate(problem.stores) if review or not required_price(s)]
    alone = [[i] for i in free if not any(i in members for members in together)]
    for members in together + alone:
        changed = [units[i] for i in members if pasts[i].changes_to(prices[i])]
        if changed and max(changed) < least:
            return ["min_reprice_units"]
    return []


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


def on_hand_by_size(problem):
    blank = [0] * (len(problem.sizes or "1") - 1)
    return [list(store.stock_by_size or [store.stock, *blank]) for store in problem.stores]


def broken_by_size_shipments(problem, review, on_hand, shipments):
    """`on_hand` is by store and size, and has nothing that is in transit."""
    sent, parcels, broken = Counter(), Counter(), []
    for source, destination, units, size in shipments:
        sent[source, size] += units
        parcels[source, destination] += units
    for (source, destination), units in parcels.items():
        broken += broken_by_lane(problem, source, destination, units)
    most, destinations = problem.rules.max_destinations, Counter(source for source, _ in parcels)
    time_left = sum(problem.periods[review:])
    checks = {
        "stock": any(units > on_hand[store][size] for (store, size), units in sent.items()),
        "units": any(units < 1 for _, _, units, _ in shipments),
        "relay": any((destination, size) in sent for _, destination, _, size in shipments),
        "max_destinations": most is not None and max(destinations.values(), default=0) > most,
        "transfer_time": bool(shipments) and problem.rules.transfer_time >= time_left,
    }
    return broken + [rule for rule in checks if checks[rule]]


def broken_by_parcels(problems, plan):
    """The rules that hold across styles, and that the parcels are the styles' shipments."""
    rules, broken = problems[0].rules, []
    shipped, costs = Counter(), defaultdict(lambda: rules.shipment_cost)
    for style, (problem, dispatch) in enumerate(zip(problems, plan.styles, strict=True)):
        on_hand = on_hand_by_size(problem)
        broken += broken_by_size_shipments(problem, 0, on_hand, dispatch.shipments)
        for source, destination, units, size in dispatch.shipments:
            route = problem.stores[source].id, problem.stores[destination].id
            shipped[*route, style, size] += units
            costs[route] += units * problem.transfer_cost
    packed = {
        (parcel.source, parcel.destination, line.style, line.size): line.units
        for parcel in plan.parcels
        for line in parcel.contents
    }
    most, destinations = rules.max_destinations, Counter(p.source for p in plan.parcels)
    shared = sum(sum(dispatch.parcel_costs) for dispatch in plan.styles)
    checks = {
        "contents": packed != shipped or len(plan.parcels) != len(costs),
        "cost": any(abs(p.cost - costs[p.source, p.destination]) > SLACK for p in plan.parcels),
        "shipment_cost": abs(shared - rules.shipment_cost * len(plan.parcels)) > SLACK,
        "expected_gain": any(parcel.expected_gain <= 0 for parcel in plan.parcels),
        "max_destinations": most is not None and max(destinations.values(), default=0) > most,
    }
    return broken + [rule for rule in checks if checks[rule]]


def broken_by_sized_schedule(problem, plan, rounding):
    """No unit is on a shelf, or sold, before it can have arrived. None is made or lost."""
    sizes, by_size, transit = problem.sizes or [None], plan.by_size, problem.rules.transfer_time
    on_hand, season = on_hand_by_size(problem), sum(problem.periods)
    broken = broken_by_size_shipments(problem, 0, on_hand, by_size.shipments)
    events = defaultdict(list)  # for each store and size: when, and the change in its units
    for index, store in enumerate(problem.stores):
        for each in store.deliveries:
            size = sizes.index(each.size) if len(sizes) > 1 else 0
            events[index, size] += [(each.time, each.units)] * (each.time < season)
    for source, destination, units, size in by_size.shipments:
        events[source, size].append((0, -units))
        events[destination, size].append((transit, units))
    for size in range(len(sizes)):
        supply = 0
        for store, units in enumerate(on_hand):
            own = [(0, units[size]), *events[store, size]]
            at_once = sum(change for time, change in own if time == 0)
            in_time = sum(change for time, change in own if time < problem.periods[0])
            supply += sum(change for _, change in own)
            broken += ["stock"] * int(
                abs(by_size.opening_stock[0, store, size] - at_once) > rounding
            )
            broken += ["transit"] * int(by_size.expected_units[0, store, size] > in_time + rounding)
        sold = by_size.expected_units[:, :, size].sum(axis=1)
        used = by_size.opening_stock[:, :, size].sum(axis=1) + sold.cumsum() - sold
        broken += ["supply"] * int(max(used.max(), sold.sum()) > supply + rounding)
    return broken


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


def units_due(problem, store):
    return sum(each.units for each in store.deliveries if each.time < sum(problem.periods))


def broken_by_plan(problem, plan, rounding=SLACK):
    pasts, left = opening_pasts(problem), [store.stock for store in problem.stores]
    if plan.by_size:
        broken = broken_by_sized_schedule(problem, plan, rounding)
    else:
        broken = broken_by_shipments(problem, left, plan.opening_stock[0].tolist(), plan.shipments)
    units = [store.stock + units_due(problem, store) for store in problem.stores]
    for source, destination, moved in plan.shipments:
        units[source] -= moved
        units[destination] += moved
    broken += broken_by_tickets(problem, 0, pasts, plan.prices[0].tolist(), units)
    for review, prices in enumerate(plan.prices.tolist()):
        broken += broken_by_prices(problem, review, pasts, prices)
        if not plan.by_size:
            broken += broken_by_projected_stock(problem, left, plan.opening_stock[review], rounding)
        pasts = tuple(past.then(price) for past, price in zip(pasts, prices, strict=True))
        left = plan.opening_stock[review] - plan.expected_units[review]
    supply = sum(units)
    target, unsold = problem.rules.max_leftover, supply - plan.expected_units.sum()
    missed = target is not None and (unsold if plan.by_size else left.sum()) > max(target, 0.01)
    said = " ".join(getattr(plan, "notes", ()))
    admitted = "target is out of reach" in said or "target is met only by reacting" in said
    return broken + ["max_leftover"] * int(missed and not admitted)
