"""Approving and rejecting the current plan: by style, by its prices or transfers, or by parcel."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from sqlalchemy import Engine

from core.errors import SellthroughError
from core.planning.constraints import Route
from db.decisions import Action, Part, Standing, actions_in_force, read_standing
from db.revisions import Revision, parcel_contents, read_revisions
from flows.review.actions import Review, Seen, Signature, reviewing
from flows.review.effects import Effects, enact

Judgement = Literal["approve", "reject"]
_PARTS: tuple[Part, ...] = ("prices", "transfers")


@dataclass(frozen=True)
class Verdict:
    products: int
    """How many it was recorded for. Each size counts."""
    effects: Effects
    left: Mapping[str, int] = field(default_factory=dict)
    """The products that a bulk approval passed over, by the status that they had already."""
    reversed: Sequence[str] = ()
    """The opposite verdicts that it replaced, in words."""
    styles: Sequence[str] = ()
    """The labels of those that it was recorded for."""


def record_verdict(
    engine: Engine,
    action: Judgement,
    products: Sequence[str],
    categories: Sequence[str],
    signature: Signature,
    *,
    departments: Sequence[str] = (),
    part: Part | None = None,
    undecided_only: bool = False,
    seen: Seen | None = None,
    wait: bool = True,
) -> Verdict:
    """Judge these products, categories and departments, or with none all: whole, or a `part`.

    A style is named by its own id or by any of its products', and is judged in all its sizes.
    Approving passes over what has been decided, except in a style that is named; with
    `undecided_only`, in those too. Raises `Stale` if a style is no longer as `seen`, and without
    `wait`, `RunInProgress`.
    """
    with reviewing(engine, signature, seen, wait) as review:
        named, others = _chosen(review, products, categories, departments)
        if action == "reject":
            named, others = named + others, []
        elif undecided_only:
            named, others = [], named + others
        standing = read_standing(review.connection, review.run, named + others)
        entries, left = _approve_undecided(review, {s: standing[s] for s in others}, part)
        entries += review.entries(action, named, part=part)
        opposite = "rejected" if action == "approve" else "approved"
        reversals = [
            ruling.words(review.label(style))
            for style in named
            for each in ([part] if part else _PARTS)
            if standing[style].status(each) == opposite and (ruling := standing[style].ruling(each))
        ]
        return replace(_judge(review, entries), left=left, reversed=list(dict.fromkeys(reversals)))


def judge_parcels(
    engine: Engine,
    action: Judgement,
    routes: Sequence[Route],
    signature: Signature,
    *,
    seen: Seen | None = None,
    wait: bool = True,
) -> Verdict:
    """Accept or refuse the parcels on these routes. A refusal replans the styles in them.

    Accepting a parcel does not bring back a style whose transfers have been rejected.
    """
    with reviewing(engine, signature, seen, wait) as review:
        connection, run = review.connection, review.run
        contents = parcel_contents(connection, run.run_id, {sender for sender, _ in routes})
        of_parcels, entries = actions_in_force(connection, run, ()), []
        # A parcel that someone has refused meanwhile is gone, and its styles say by whom.
        wanted = set(routes)
        review.require_as_seen(
            review.styles_of(each.product_id for each in of_parcels if each.route in wanted)
        )
        for route in dict.fromkeys(routes):
            products = list(contents[route].products) if route in contents else []
            if action == "approve":
                products += _refused_with(of_parcels, route)
            parcel = f'parcel from "{route[0]}" to "{route[1]}"'
            if not (styles := review.styles_of(products)):
                raise SellthroughError(
                    f"Run {run.run_id} has no {parcel}. `sellthrough export current_shipments` "
                    "lists the parcels."
                )
            if action == "approve":
                standing = read_standing(connection, run, styles)
                styles = [s for s in styles if standing[s].status("transfers") != "rejected"]
            if not styles:
                raise SellthroughError(
                    f"Every product in the {parcel} has been rejected. Approve the products first."
                )
            where = {"from_store_id": route[0], "to_store_id": route[1]}
            entries += review.entries(action, styles, part="transfers", **where)
        return _judge(review, entries)


def _judge(review: Review, entries: Sequence[Action]) -> Verdict:
    products = {entry.product_id for entry in entries}
    labels = [review.label(style) for style in review.styles_of(products)]
    return Verdict(len(products), enact(review, entries), styles=labels)


def _refused_with(of_parcels: Sequence[Action], route: Route) -> list[str]:
    """The products that were in this parcel, if it stands refused."""
    own = [each for each in of_parcels if each.route == route]
    if not own or own[-1].action != "reject":
        return []
    return [each.product_id for each in own if each.action_number == own[-1].action_number]


def _chosen(
    review: Review, products: Sequence[str], categories: Sequence[str], departments: Sequence[str]
) -> tuple[list[str], list[str]]:
    """The styles that are named, and the others that are covered."""
    review.require_products(products)
    review.require_planned("category", categories, (each.category for each in review.products))
    review.require_planned("department", departments, (p.department for p in review.products))
    names, everything = set(products), not (products or categories or departments)
    named, covered = set(), set()
    for each in review.products:
        if each.product_id in names or each.style_id in names:
            named.add(each.style_id or each.product_id)
        elif everything or each.category in categories or each.department in departments:
            covered.add(each.style_id or each.product_id)

    def styles(wanted: set[str]) -> list[str]:
        members = (p for p in review.products if (p.style_id or p.product_id) in wanted)
        return review.styles_of(member.product_id for member in members)

    return styles(named), styles(covered - named)


def _approve_undecided(
    review: Review, standing: Mapping[str, Standing], part: Part | None
) -> tuple[list[Action], dict[str, int]]:
    """The log's rows for what is undecided, and a count of the products with nothing that is."""
    touched = [style for style, own in standing.items() if own.actions]
    revisions = read_revisions(review.connection, review.run.first_run_id, touched)
    by_part: dict[Part | None, list[str]] = {None: [], "prices": [], "transfers": []}
    left = Counter[str]()
    for style, own in standing.items():
        parts = [each for each in ([part] if part else _PARTS) if own.status(each) == "proposed"]
        plan = revisions[style][-1] if own.actions else None
        if any(plan is None or _has_proposals(own, plan, each) for each in parts):
            by_part[parts[0] if len(parts) == 1 else None].append(style)
        else:
            statuses = {own.status(each) for each in ([part] if part else _PARTS)}
            status = "overridden" if own.constraints.fixed_prices else "approved"
            left["rejected" if "rejected" in statuses else status] += len(review.sizes[style])
    entries = [
        entry
        for each, styles in by_part.items()
        for entry in review.entries("approve", styles, part=each, in_bulk=True)
    ]
    return entries, dict(left)


def _has_proposals(standing: Standing, plan: Revision, part: Part) -> bool:
    if part == "prices":
        return not plan.all_overridden
    return any(standing.status(part, route) == "proposed" for route in plan.moves)
