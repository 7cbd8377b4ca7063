"""Is the fit sane? Besides its own account of itself, it is judged by its stored figures."""

import math
import statistics

from db.checks import ProductFigures
from flows.config.checks import CheckSettings
from flows.weekly.checks.evidence import Evidence, recent_units
from flows.weekly.checks.finding import (
    Finding,
    Outcome,
    counted,
    failed,
    named,
    of_faulty_products,
    passed,
    warning,
)
from flows.weekly.isolation import is_failure, is_fault


def fit_converged(evidence: Evidence, limits: CheckSettings) -> Finding:
    """The chain's fit, by its own account. A fallback to the plain model is always said."""
    health = evidence.health
    model = "The plain model, used because the full one failed," if health.plain else "The fit"
    if not math.isfinite(health.elasticity):
        return Finding(Outcome.FAILED, " ".join([f"{model} did not converge.", *health.notes]))
    found = f"{model} converged, with an elasticity of {health.elasticity:.2f} for the chain."
    notes = list(health.notes)
    if outliers := [f"{product} in {store} ({rows})" for product, store, rows in evidence.outliers]:
        notes.append(f"Sales too far from the others to believe were left out: {named(outliers)}.")
    detail = " ".join([found, *notes])
    # Too weak a response holds prices, which can be undone. Too strong a one cuts them.
    if health.elasticity > limits.max_elasticity:
        return failed(detail, "max_elasticity", limits.max_elasticity)
    return warning(detail) if health.plain or notes else passed(detail)


def products_fitted(evidence: Evidence, limits: CheckSettings) -> Finding:
    """Rules that clash are the analyst's to mend, and are no reason to doubt the other products."""
    failures = [product for product in evidence.products if is_failure(product.reason)]
    if not failures:
        return passed("No product in season failed to be fitted or planned.")
    faults = [product for product in failures if is_fault(product.reason)]
    example, total = (faults or failures)[0], len(evidence.planned) + len(failures)
    detail = (
        f"{len(failures):,} of {counted(total, 'product')} could not be fitted or planned: "
        f"{named([product.product_id for product in failures])}. "
        f"{example.product_id}: {example.reason}"
    )
    return of_faulty_products(detail, len(faults), total, limits) if faults else warning(detail)


def elasticities_plausible(evidence: Evidence, limits: CheckSettings) -> Finding:
    """A Weibull curve flattens as the price falls, so the lower limit is taken at list price."""
    fitted = [p for p in evidence.planned if p.product_id not in evidence.own_parameters]
    now = {p.product_id: math.nan if p.elasticity is None else p.elasticity for p in fitted}
    if not fitted:
        return passed("No planned product has a fitted elasticity.")

    def is_plausible(product: ProductFigures) -> bool:
        most = max(now[product.product_id], product.elasticity_at_list_price or 0)
        return now[product.product_id] <= limits.max_elasticity and most >= limits.min_elasticity

    faulty = [product.product_id for product in fitted if not is_plausible(product)]
    if not faulty:
        return passed(
            f"Products' elasticities run from {min(now.values()):.2f} to {max(now.values()):.2f}, "
            f"with a median of {statistics.median(now.values()):.2f}."
        )
    detail = (
        f"The elasticity is outside {limits.min_elasticity:g} to {limits.max_elasticity:g} for "
        f"{len(faulty):,} of {counted(len(fitted), 'product')}: "
        f"{named([f'{product} ({now[product]:.3g})' for product in faulty])}."
    )
    return of_faulty_products(detail, len(faulty), len(fitted), limits)


def forecast_near_sales(evidence: Evidence, limits: CheckSettings) -> Finding:
    """With no change of price, the coming week should be something like the last few."""
    products = [p for p in evidence.selling if p.product_id not in evidence.own_parameters]
    if not products:
        return passed("There are no recent sales to compare the forecast with.")
    # A forecast that was not a number is stored as null.
    forecasts = [math.inf if p.forecast_units is None else p.forecast_units for p in products]
    units = recent_units(products)
    weeks = [week for week in units.sum(axis=0) if week > 0]
    forecast, least, most = sum(forecasts), min(weeks), max(weeks)
    shown = f"{forecast:,.0f}" if forecast < 1e12 else f"{forecast:.1e}"
    detail = (
        f"With no change of price the fit expects {shown} units in the coming week, against "
        f"{least:,.0f} to {most:,.0f} in recent weeks, in the same stores."
    )
    factor = limits.max_forecast_factor
    if forecast > max(factor * most, most + limits.min_units):
        excess = forecasts - units.max(axis=1)
        detail += f" {products[excess.argmax()].product_id} is furthest out."
    elif forecast >= min(least / factor, least - limits.min_units):
        return passed(detail)
    return failed(f"{detail} That is out by too large a factor.", "max_forecast_factor", factor)
