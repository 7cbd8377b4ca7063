"""The wording of messages: what happened, what the stores are left with, and what to do."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime

from db.standing import Standing
from flows.config.schedule import ScheduleSettings
from flows.error_log import without_secrets
from flows.monitoring.events import Event, Kind
from flows.monitoring.timetable import on_the_clock
from flows.wording import counted, named

_MOST_CHARACTERS_QUOTED = 1000  # Discord takes 2,000 in all, and the links come last
# Chat services read these as tags, mentions and emphasis. Each is replaced by one that looks alike.
_LOOKALIKES = str.maketrans(
    {"<": "\u2039", ">": "\u203a", "@": "\uff20", "*": "\u2217", "~": "\u223c", "`": "'"}
)
_RETRY = "retry the run in Prefect"
_CHECK_THE_RUNNER = "Check that `sellthrough serve` or the worker is running"

# For each outcome: how the subject ends, how the first sentence ends, and what to do.
_OUTCOMES = {
    Kind.HELD: (
        "was held back",
        "was held back by its checks.",
        f"If the data is at fault, put the right files in the inbox and {_RETRY}. If it is right, "
        "publish the held run in the workbench, or start a custom run with force.",
    ),
    Kind.FAILED: ("failed", "failed.", f"Mend the cause, and {_RETRY}."),
    Kind.CRASHED: (
        "crashed",
        "crashed.",
        f"Check whether the machine restarted or ran out of memory, and {_RETRY}.",
    ),
    Kind.CANCELLED: (
        "was cancelled",
        "was cancelled, by a user or because `sellthrough serve` was stopped.",
        f"If the week still needs a plan, {_RETRY}.",
    ),
}


@dataclass(frozen=True)
class Message:
    subject: str
    body: str


TEST_MESSAGE = Message(
    "Sellthrough: a test message",
    "This is a test. Messages about the scheduled runs will arrive here. There is nothing to do.",
)


def about_event(
    event: Event, settings: ScheduleSettings, standing: Standing | None, links: Mapping[str, str]
) -> Message:
    """`standing` is None if the database could not be read."""
    review = event.run.review(settings.zone)
    if event.kind is Kind.PUBLISHED:
        subject, what = f"the plan for {review} is published", as_text(event.run.state.message)
        advice = "Review the plan, and hand it over to the stores."
    elif event.kind is Kind.LATE:
        subject, what, advice = _late(event, settings)
    elif event.kind is Kind.STUCK:
        subject, state = f"the run for {review} has not ended", event.run.state
        since = on_the_clock(state.timestamp, settings.zone)
        what = f"The run for {review} has been in the state {state.name} since {since}."
        advice = f"{_CHECK_THE_RUNNER}, and read the run's log. If it is dead, cancel and retry it."
    else:
        subject, what, advice = _unpublished(event, settings)
    return _message(subject, what, _stores(standing, review), advice, links)


def about_outage(since: datetime, settings: ScheduleSettings, standing: Standing | None) -> Message:
    return _message(
        "no run can start",
        f"Prefect's server has not answered since {on_the_clock(since, settings.zone)}.",
        _stores(standing, None),
        "Check Prefect's server and its database. A run that is due starts when they are back.",
        {},
    )


def as_text(quoted: str | None) -> str:
    """Text that may hold users' names for things, as one line that no service reads as markup."""
    line = one_line(quoted, _MOST_CHARACTERS_QUOTED).translate(_LOOKALIKES)
    return re.sub(r"\](?=\()|\{(?=\{)", r"\g<0> ", line)  # a Markdown link, a block's placeholder


def one_line(text: str | None, most_characters: int | None = None) -> str:
    """Without secrets, line breaks or control characters."""
    shown = (
        " " if unicodedata.category(character) in ("Cc", "Cf", "Cs") else character
        for character in without_secrets(text or "")
    )
    line = " ".join("".join(shown).split())
    return line if line[:most_characters] == line else f"{line[:most_characters]}…"


def _unpublished(event: Event, settings: ScheduleSettings) -> tuple[str, str, str]:
    run, (in_short, in_full, advice) = event.run, _OUTCOMES[event.kind]
    name, said = f"run for {run.review(settings.zone)}", run.state.message or ""
    if event.kind is Kind.HELD:  # the failed checks are indented, and the rest is said below
        said = " ".join(line for line in said.splitlines() if line.startswith(" "))
    if run.is_retry:
        until = on_the_clock(run.expected_start_time, settings.zone)
        in_full += f" It had waited for a late feed until {until}."
    return f"the {name} {in_short}", f"The {name} {in_full} {as_text(said)}".rstrip(), advice


def _late(event: Event, settings: ScheduleSettings) -> tuple[str, str, str]:
    run, zone = event.run, settings.zone
    name = f"run for {run.review(zone)}"
    what = f"The {name} was due at {on_the_clock(run.due, zone)}"
    if run.start_time:
        subject = f"the {name} started late"
        what += f", and started at {on_the_clock(run.start_time, zone)}."
        advice = "Find out why nothing was running. This run's outcome has a message of its own."
    else:
        subject = f"the {name} has not started"
        what += ", and has not started."
        advice = f"{_CHECK_THE_RUNNER}, and that no earlier run is stuck."
    if missed := [str(day) for day in event.missed]:
        subject = f"{counted(len(missed), 'scheduled run')} missed, from {missed[0]}"
        what = f"The schedule missed {named(missed)}. Only the latest date is planned. {what}"
    return subject, what, advice


def _stores(standing: Standing | None, review: date | None) -> str:
    if standing is None:
        return "The last published plan stays current. The database cannot be read to say which."
    if (plan := standing.plan) is None:
        return "There is no plan. None has been published."
    if review and plan.as_of < review:
        return f"They are left with the earlier plan, as of {plan.as_of} (run {plan.run_id})."
    return f"The current plan is as of {plan.as_of} (run {plan.run_id})."


def _message(
    subject: str, what: str, stores: str, advice: str, links: Mapping[str, str]
) -> Message:
    lines = {"Stores": stores, "What to do": advice, **links}
    body = "\n".join([what, *(f"{label}: {line}" for label, line in lines.items())])
    return Message(f"Sellthrough: {subject}", body)
