"""Each store's recommendation and its reason, in a line."""

from collections import Counter, defaultdict

from core.model.problem import Problem
from core.model.reservation import buying_chance
from core.model.sizes import key_sizes, range_is_broken
from core.planning.plan import ProductPlan


def reasons(problem: Problem, plan: ProductPlan) -> list[str]:
    """One line a store. The problem's time unit is the week, and every store has a price."""
    today = problem.opening_prices()
    buying = buying_chance(today, problem.shapes(), problem.scales()[:, 0])
    shoppers = problem.shoppers()
    weekly_units = shoppers[:, 0] / problem.periods[0] * buying
    weeks_left = f"{round(sum(problem.periods), 1):g}"
    chain = _worth("chain", plan.value, plan.hold_values.sum())
    lines, served = [], defaultdict(list)
    for store in problem.stores:
        served[store.fulfilled_from].append(store.id)
    sent, received = Counter[int](), Counter[int]()
    for source, destination, units in plan.shipments:
        sent[source] += units
        received[destination] += units
    broken = range_is_broken(problem.opening_stock_by_size(), key_sizes(problem))
    # Python's own numbers are several times as quick to compare and format one by one.
    before, after, visits = today.tolist(), plan.prices[0].tolist(), shoppers.sum(axis=1).tolist()
    values, held, is_broken = plan.store_values.tolist(), plan.hold_values.tolist(), broken.tolist()
    paces = (weekly_units * (1 - problem.broken_range_loss * broken)).tolist()
    for i, store in enumerate(problem.stores):
        action = _action(before[i], after[i], store.fixed_price is not None)
        action += _move("send", sent[i]) + _move("receive", received[i])
        if store.hold_reason and store.fixed_price is None:
            lines.append(f"{action}: {store.hold_reason}.")
            continue
        if store.fulfilled_from is not None:
            situation = f"it sells the stock of {store.fulfilled_from}"
        elif served[store.id]:
            situation = f"its stock also serves {', '.join(served[store.id])}"
        elif not visits[i]:
            situation = "it holds stock without selling"
        elif store.stock == 0:
            situation = "sold out"
        else:
            situation = f"{_cover(store.stock, paces[i])} of cover with {weeks_left} left"
            situation += ", and key sizes out" if is_broken[i] else ""
        if due := sum(delivery.units for delivery in store.deliveries):
            situation += f", with {due:,} due"
        # A store that sends stock, or shares a zone's price, gives way for the chain's sake.
        gives_way = values[i] < held[i] - 0.005
        gives_way |= store.fulfilled_from is not None or bool(served[store.id])
        worth = chain if gives_way else _worth("store", values[i], held[i])
        lines.append(f"{action}: {situation}; {worth}.")
    return lines


def _action(today: float, price: float, overridden: bool) -> str:
    if overridden:
        return f"Overridden to {price:,.2f}"
    if price == today:
        return "Hold the price"
    change = 100 * abs(price / today - 1)
    return f"{'Mark down' if price < today else 'Raise'} {change:.{0 if change >= 1 else 1}f}%"


def _move(verb: str, units: int) -> str:
    return f" and {verb} {units:,}" if units else ""


def _cover(stock: int, weekly_units: float) -> str:
    return "over 99 weeks" if stock > 99 * weekly_units else f"{stock / weekly_units:.1f} weeks"


def _worth(whose: str, planned: float, held: float) -> str:
    return f"the {whose} expects {planned:,.2f} against {held:,.2f} if held"
