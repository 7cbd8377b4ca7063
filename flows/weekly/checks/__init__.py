"""The checks between a plan and its publication. docs/checks.md describes each."""

from collections.abc import Callable

from db.checks import Check
from flows.config.checks import CheckSettings
from flows.weekly.checks import data, fit, prices, targets
from flows.weekly.checks.evidence import Estimate, Evidence, gather_evidence
from flows.weekly.checks.finding import Finding

__all__ = ["CHECKS", "Estimate", "Evidence", "gather_evidence", "judge"]

# In the order of cause and effect, so that the first to fail is the likeliest fault.
CHECKS: dict[str, Callable[[Evidence, CheckSettings], Finding]] = {
    "sales_up_to_date": data.sales_up_to_date,
    "stores_reported": data.stores_reported,
    "products_reported": data.products_reported,
    "sales_volume": data.sales_volume,
    "stock_accounted_for": data.stock_accounted_for,
    "prices_plausible": data.prices_plausible,
    "data_understood": data.data_understood,
    "fit_converged": fit.fit_converged,
    "products_fitted": fit.products_fitted,
    "elasticities_plausible": fit.elasticities_plausible,
    "forecast_near_sales": fit.forecast_near_sales,
    "price_moves": prices.price_moves,
    "targets_met": targets.targets_met,
}


def judge(evidence: Evidence, limits: CheckSettings) -> list[Check]:
    return [check(evidence, limits).as_check(name) for name, check in CHECKS.items()]
