"""Is the data ready? Trade rises and falls, but it does not stop, and stock does not vanish."""

from dataclasses import replace

import numpy as np

from core.planning.facts import RunFacts
from db.checks import ProductFigures
from flows.config.checks import CheckSettings
from flows.weekly.checks.evidence import Evidence, recent_units
from flows.weekly.checks.finding import (
    Finding,
    counted,
    failed,
    named,
    of_faulty_products,
    passed,
    warning,
)

_TOO_FEW = "There are too few recent sales to judge."


def sales_up_to_date(evidence: Evidence, limits: CheckSettings) -> Finding:
    last_day = evidence.facts.last_day
    if last_day is None:
        return warning(f"There are no sales before {evidence.as_of}, so demand is only assumed.")
    missing = (evidence.as_of - last_day).days - 1
    if missing <= limits.max_missing_days:
        return passed(f"Sales run to {last_day}.")
    detail = (
        f"Sales end on {last_day}, so the {counted(missing, 'day')} before the review are missing. "
        "Check the date and the feed."
    )
    is_counted = 1 - evidence.share_counted <= limits.max_missing_share
    if is_counted and missing <= limits.max_missing_days_if_counted:
        return warning(f"{detail} The stock has been counted since, so only the fit is behind.")
    # A very small chain may simply have had no sale, and an empty plan does no harm.
    rate = recent_units(evidence.selling).sum(axis=0).max() / 7
    if rate * missing < limits.min_units:
        return warning(detail)
    return failed(detail, "max_missing_days", limits.max_missing_days)


def stores_reported(evidence: Evidence, limits: CheckSettings) -> Finding:
    """A few late stores are left alone. Without many, what remains is no plan for the chain."""
    facts = evidence.facts
    if not facts.unreported:
        return passed("No store's sales stop before the chain's.")
    late = sum(store.sales_share > 0 for store in facts.unreported)  # the others seem closed
    detail = " ".join(RunFacts(unreported=facts.unreported).warnings())
    if not late:
        return warning(detail)
    detail += (
        f" That is {late:,} of {counted(evidence.stores, 'store')}, "
        f"with {facts.unreported_share:.0%} of the usual sales."
    )
    share = max(facts.unreported_share, late / evidence.stores)
    if share > limits.max_missing_share and evidence.planned:
        return failed(detail, "max_missing_share", limits.max_missing_share)
    return warning(detail)


def data_understood(evidence: Evidence, limits: CheckSettings) -> Finding:
    """What the run had to leave out or assume. Each is handled, so none holds the plan."""
    doubts = replace(evidence.facts, unreported=()).warnings()
    if doubts:
        return warning(" ".join(doubts))
    return passed("No store that sells is left out, and the counts and prices needed no guess.")


def products_reported(evidence: Evidence, limits: CheckSettings) -> Finding:
    """A file that was cut short, or lacks a department, leaves steady sellers with no sales."""
    products = evidence.selling
    units = recent_units(products)
    before = units[:, 1:][:, units[:, 1:].any(axis=0)]
    if before.sum() < limits.min_units:
        return passed(_TOO_FEW)
    usual = np.median(before, axis=1)
    silent = (
        (units[:, 0] == 0) & (before.min(axis=1) > 0) & (before.sum(axis=1) >= limits.min_units)
    )
    if not silent.any():
        return passed("Every steady seller with stock has sales in the last week.")
    share = usual[silent].sum() / usual.sum()
    largest_first = [products[i].product_id for i in np.argsort(-usual, kind="stable") if silent[i]]
    detail = (
        f"The last week has no sales of {counted(len(largest_first), 'steady seller')} with stock, "
        f"usually {share:.0%} of the units: {named(largest_first)}."
    )
    if share > limits.max_missing_share and silent.sum() >= limits.min_products:
        return failed(detail, "max_missing_share", limits.max_missing_share)
    return warning(detail) if share > limits.warning_share else passed(detail)


def sales_volume(evidence: Evidence, limits: CheckSettings) -> Finding:
    """The last week against the range of those before, for products that sold before it too."""
    products = [product for product in evidence.selling if any((product.recent_units or ())[2:])]
    last, *earlier = recent_units(products).sum(axis=0)
    before = [units for units in earlier if units > 0]
    if len(before) < 2 or max(before) < limits.min_units:
        return passed(_TOO_FEW)
    least, most = min(before), max(before)
    detail = (
        f"The last week sold {last:,.0f} units, against {least:,.0f} to {most:,.0f} in the "
        f"{len(before)} weeks before, in stores that still have stock."
    )
    if last > most and (cut := _last_weeks_cut(products)) >= limits.min_sale_cut_pct / 100:
        return passed(f"{detail} Prices paid fell by {cut:.0%}, as in a sale.")
    factor = max(last / most, least / max(last, 1) if least >= limits.min_units else 0)
    detail_if_odd = f"{detail} That is out by a factor of {factor:.1f}."
    if factor > limits.max_sales_factor:
        return failed(detail_if_odd, "max_sales_factor", limits.max_sales_factor)
    return warning(detail_if_odd) if factor > limits.warning_factor else passed(detail)


def _last_weeks_cut(products: list[ProductFigures]) -> float:
    """The fall in each product's price paid, from its highest recent week, weighted by units."""
    prices = np.array([product.recent_prices for product in products], dtype=np.float64)
    last, before = prices[:, 0], prices[:, 1:].max(axis=1)
    known = (last > 0) & (before > 0)
    if not known.any():
        return 0.0
    weights = recent_units(products)[known, 0]
    return float(np.average(1 - last[known] / before[known], weights=weights))


def stock_accounted_for(evidence: Evidence, limits: CheckSettings) -> Finding:
    """Stock that is neither sold nor in this plan points to a count or a catalogue cut short."""
    if evidence.earlier_run_id is None:
        return passed("There is no earlier plan to compare the stock with.")
    expected = sum(balance.expected for balance in evidence.stock)
    found = sum(balance.found for balance in evidence.stock)
    detail = (
        f"Run {evidence.earlier_run_id}'s stock, less the sales since, is {expected:,} units. "
        f"This plan has {found:,} of those products."
    )
    if expected < limits.min_units:
        return passed(detail)
    short = sorted(
        (balance for balance in evidence.stock if balance.found < balance.expected),
        key=lambda balance: balance.found - balance.expected,
    )
    share = sum(balance.expected - balance.found for balance in short) / expected
    if share > limits.max_missing_share:
        detail += f" {share:.0%} is unaccounted for, in {named([b.product_id for b in short])}."
        return failed(detail, "max_missing_share", limits.max_missing_share)
    if found <= limits.warning_factor * expected:
        return passed(detail)
    detail += f" That is {found / expected:.1f} times as much: check that it was delivered."
    if found > limits.max_stock_factor * expected:
        return failed(detail, "max_stock_factor", limits.max_stock_factor)
    return warning(detail)


def prices_plausible(evidence: Evidence, limits: CheckSettings) -> Finding:
    """Prices in cents, or in another currency, are far from the list price."""
    lowest = 1 - limits.max_discount_pct / 100

    def is_implausible(product: ProductFigures) -> bool:
        prices = filter(None, [product.price, *(product.recent_prices or ())[:1]])
        return any(not lowest <= p / product.list_price <= limits.max_price_factor for p in prices)

    planned = evidence.planned
    faulty = [product.product_id for product in planned if is_implausible(product)]
    if not faulty:
        return passed("Today's prices and the last week's are in keeping with the list prices.")
    detail = (
        f"Today's price or the last week's is over {limits.max_price_factor:g} times the list "
        f"price, or over {limits.max_discount_pct:g}% off it, for {len(faulty):,} of "
        f"{counted(len(planned), 'product')}: {named(faulty)}."
    )
    return of_faulty_products(detail, len(faulty), len(planned), limits)
