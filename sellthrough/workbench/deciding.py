"""What every form that decides on the plan has in common.

Such a form is sent to its own page's address. If it is refused, that page comes back with the cause
and with all that was typed and ticked.
"""

import functools
import hashlib
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal, Protocol
from urllib.parse import unquote

from fastapi import Form, Response
from pydantic import BaseModel, Field

from core.errors import SellthroughError
from db.roles import Role
from flows.report.formats import number
from flows.review import Effects, RunInProgress, Seen, Signature, Stale, Verdict, record_verdict
from flows.review.verdicts import Judgement
from flows.wording import counted, named
from sellthrough.workbench.visit import Tone, Visit

LONGEST_REASON = 500  # it is stored with every product that the action covers
_VERBS = {"approve": "Approved", "reject": "Rejected"}


class Decision(BaseModel):
    """A form's fields. Each page uses some of them."""

    seen: str = Field(default="", pattern=r"^([0-9]{1,18}-[0-9]{1,18})?$")
    """The run and the last action when the page was made. Left empty, a page fills in today's."""
    action: Literal["approve", "reject", "try", "override"] = "try"
    reason: str = ""
    part: Literal["", "prices", "transfers"] = ""
    ticked: list[str] = []
    """Ids in percent-encoding, since a browser would change the line ends in plain ones."""
    scope: Literal["ticked", "all"] = "ticked"
    matching: int = 0
    """How many styles "all" meant on the page."""
    price: str = ""
    tried: str = ""
    """A digest of the price and the stores whose cost the page showed."""
    below_cost: bool = False

    @property
    def ids(self) -> list[str]:
        return [unquote(each) for each in self.ticked]

    @property
    def as_seen(self) -> Seen:
        if not self.seen:
            raise Stale("The form did not say which plan it was for. Look at it, and decide again.")
        return Seen(*map(int, self.seen.split("-")))

    @property
    def judgement(self) -> Judgement:
        if self.action not in ("approve", "reject"):
            raise SellthroughError("Choose whether to approve or to reject.")
        return self.action

    def signed(self, visit: Visit) -> Signature:
        if not (reason := self.reason.strip()):
            raise SellthroughError("Give a reason, for the record.")
        if len(reason) > LONGEST_REASON:
            raise SellthroughError(f"Shorten the reason to {LONGEST_REASON} characters.")
        return Signature(visit.actor, reason)


Deciding = Annotated[Decision, Form()]


@dataclass(frozen=True)
class Refusal:
    text: str
    status: int

    @classmethod
    def of(cls, error: SellthroughError) -> "Refusal":
        return cls(str(error), 409 if isinstance(error, Stale | RunInProgress) else 400)


@dataclass(frozen=True)
class Outcome:
    text: str
    tone: Tone = "passed"


class ShowPage(Protocol):
    def __call__(self, form: Decision, refusal: Refusal | None) -> Response: ...


@dataclass
class _Sending:
    turn: threading.Lock = field(default_factory=threading.Lock)
    outcome: Outcome | None = None


def carry_out(visit: Visit, form: Decision, act: Callable[[], Outcome], show: ShowPage) -> Response:
    """A form that is sent again gets the first one's answer.

    That is a courtesy. Were it forgotten, as by a restart, the form would be refused as stale.
    """
    if form.action == "approve":
        visit.require(Role.APPROVER)
    whole = repr((str(visit.engine.url), visit.actor, visit.address, form))
    sending = _sending(hashlib.sha256(whole.encode()).digest())
    with sending.turn:
        if first := sending.outcome:
            text = f"The form was sent twice, and counted once. {first.text}"
            return visit.redirect(visit.address, text, first.tone)
        try:
            sending.outcome = act()
        except SellthroughError as error:
            return refuse(form, error, show)
    return visit.redirect(visit.address, sending.outcome.text, sending.outcome.tone)


def refuse(form: Decision, error: SellthroughError, show: ShowPage) -> Response:
    """Only someone who has been told what changed is taken to have seen it."""
    told = {"seen": "", "tried": ""} if isinstance(error, Stale) else {}
    return show(form.model_copy(update=told), Refusal.of(error))


@functools.lru_cache(maxsize=1024)
def _sending(digest: bytes) -> _Sending:
    return _Sending()


def judge_styles(visit: Visit, form: Decision, styles: Sequence[str]) -> Outcome:
    if not styles:  # to `record_verdict`, no style means every style
        raise SellthroughError("Tick some styles, or choose all that match.")
    done = record_verdict(
        visit.engine,
        form.judgement,
        styles,
        [],
        form.signed(visit),
        part=form.part or None,
        undecided_only=form.scope == "all",
        seen=form.as_seen,
        wait=False,
    )
    return outcome_of(_verdict_in_words(form, done), done.effects)


def outcome_of(said: str, effects: Effects) -> Outcome:
    """The warnings come before the details, which a long message loses."""
    warnings = list(effects.over_budget)
    if effects.lapsed:
        warnings.append(f"Changed, and so to be approved again: {named(effects.lapsed)}.")
    details = (
        f"Planned again: {named(effects.replanned)}. Expected net revenue changes by "
        f"{number(effects.gain, 2, signed=True)} (simulated)."
    )
    text = " ".join([said, *warnings, *([details] if effects.replanned else [])])
    return Outcome(text, "warning" if warnings else "passed")


def _verdict_in_words(form: Decision, done: Verdict) -> str:
    if not done.styles:
        return "Nothing was left to approve. To reverse a rejection, tick the style."
    subject = named(done.styles) if len(done.styles) <= 3 else counted(len(done.styles), "style")
    said = [f"{_VERBS[form.action]} {f'the {form.part} of ' * bool(form.part)}{subject}."]
    if done.left:
        said.append("What had been decided already stays as it was.")
    if done.reversed:
        said.append(f"It reverses: {named(done.reversed)}.")
    return " ".join(said)
