"""An analyst's decisions on the current plan. The commands and the workbench both call these."""

from db.runs import RunInProgress
from flows.review.actions import Seen, Signature, Stale
from flows.review.effects import Effects
from flows.review.overrides import BelowCost, Override, override_price
from flows.review.undoing import Undone, undo
from flows.review.verdicts import Verdict, judge_parcels, record_verdict

__all__ = [
    "BelowCost",
    "Effects",
    "Override",
    "RunInProgress",
    "Seen",
    "Signature",
    "Stale",
    "Undone",
    "Verdict",
    "judge_parcels",
    "override_price",
    "record_verdict",
    "undo",
]
