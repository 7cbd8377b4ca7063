"""An analyst's verdicts and overrides on the current plan."""

from flows.review.actions import Signature
from flows.review.overrides import Override, override_price
from flows.review.verdicts import record_verdict

__all__ = ["Override", "Signature", "override_price", "record_verdict"]
