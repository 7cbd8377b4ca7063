"""Does the stored plan keep its budgets and targets, as the views measure them?"""

from collections.abc import Sequence

from sqlalchemy import Connection

from db.budgets import Budget, read_budgets
from flows.report.budgets import standing
from flows.weekly.checks.finding import Finding, Outcome, counted, passed, warning

_FORCED = (
    "Every price that may be held is held. Overrides, or sizes that are brought to their style's "
    "one price, use the rest."
)
_AS_FAR_AS_ALLOWED = "The plan sells as much as the rules and the budgets allow."


def budgets_kept(budgets: Sequence[Budget]) -> Finding:
    """A limit that is out of reach is a warning. One that is missed for no reason is a fault."""
    missed = [budget for budget in budgets if not budget.met]
    if not missed:
        return passed(f"The plan keeps {counted(len(budgets), 'limit')} of [budget].")
    said = [standing(budget) for budget in missed]
    if any(budget.met is False and not budget.out_of_reach for budget in missed):
        return Finding(Outcome.FAILED, " ".join([*said, "This is a fault in Sellthrough."]))
    names = {budget.name for budget in missed if budget.out_of_reach}
    said += [_FORCED] * bool(names - {"sell_through"})
    said += [_AS_FAR_AS_ALLOWED] * ("sell_through" in names)
    return warning(" ".join(said))


def over_budget(connection: Connection, run_id: int) -> list[str]:
    """A sentence on each limit that the run's plan, as reviewed so far, does not keep."""
    return [standing(each) for each in read_budgets(connection, run_id) if each.met is False]
