"""Does every product's plan meet its sell-through target? One that cannot is still published."""

from core.model.clashes import shortfall_in
from flows.config.checks import CheckSettings
from flows.weekly.checks.evidence import Evidence
from flows.weekly.checks.finding import Finding, counted, named, passed, warning


def targets_met(evidence: Evidence, _limits: CheckSettings) -> Finding:
    found = ((shortfall_in(product.notes), product.product_id) for product in evidence.planned)
    short = sorted(((units, name) for units, name in found if units is not None), reverse=True)
    if not short:
        return passed("No product falls short of a sell-through target of its own.")
    return warning(
        f"The sell-through target is out of reach for {counted(len(short), 'product')}, with a "
        f"shortfall of {sum(units for units, _ in short):,.1f} units in all: "
        f"{named([f'{name} ({units:,.1f})' for units, name in short])}. "
        "Each is planned to sell as much as its rules allow."
    )
