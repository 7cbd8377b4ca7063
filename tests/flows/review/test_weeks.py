"""Random weeks of runs, verdicts, overrides and undos: the stores' files hold what was decided.

The model below knows nothing of the log, of revisions or of `status`. It keeps a list of what was
done, and reads only the plan's prices and shipments.
"""

import csv
import random
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import timedelta

import pytest

from core.errors import SellthroughError
from flows.handover import write_handover
from flows.review import judge_parcels, override_price, undo
from tests.flows.review.chain import ANN, RULES, approve, reject, run, view
from tests.planned_chain import AS_OF, execute

STYLES = ["BAG", "COAT", "DRESS", "KNIT", "SKIRT"]
KINDS = {"approve": 3, "bulk": 3, "reject": 5, "parcel": 3, "override": 3, "undo": 6}
A_WEEK = 14  # actions, with a second run of the week among them


def style_of(line):
    return line[0].split("-")[0]


def covers(decision, line):
    """A price's line is (product, store, price), and a move's (product, from, to, units)."""
    part = "prices" if len(line) == 3 else "transfers"
    return (
        style_of(line) in decision.styles
        and decision.part in (None, part)
        and decision.route in (None, line[1:3])
    )


def plan_lines(stores, moves):
    """All that the plan would have the stores do."""
    units = Counter()
    for row in stores.itertuples():
        units[row.style, row.store_id] += row.current_stock
    for row in moves.itertuples():
        units[row.style, row.from_store_id] -= row.units
        units[row.style, row.to_store_id] += row.units
    return {
        (row.product_id, row.store_id, row.price)
        for row in stores.itertuples()
        if row.price != row.current_price and units[row.style, row.store_id]
    } | {(m.product_id, m.from_store_id, m.to_store_id, m.units) for m in moves.itertuples()}


def file_lines(engine, folder, approved_only):
    write_handover(engine, folder, approved_only=approved_only)

    def read(*paths):
        return [row for path in paths for row in csv.DictReader(path.read_text().splitlines())]

    chain, by_store = (
        sorted((row["product_id"], row["store_id"], float(row["new_price"])) for row in rows)
        for rows in (read(folder / "price_changes.csv"), read(*folder.glob("by_store/*.csv")))
    )
    moves = {
        (row["product_id"], row["from_store_id"], row["to_store_id"], int(row["units"]))
        for row in read(folder / "pick_list.csv")
    }
    assert by_store == chain
    lists = {tuple(path.stem.split(" to ")) for path in folder.glob("packing_lists/*")}
    assert lists == {move[1:3] for move in moves}
    return {*chain, *moves}


@dataclass
class Decision:
    kind: str
    styles: list
    part: str | None = None
    route: tuple | None = None
    prices: dict = field(default_factory=dict)
    saw: set = field(default_factory=set)
    """The plan's lines, as it left them."""
    disturbed: set = field(default_factory=set)
    """The styles whose plan has changed since it was taken, or by it."""


class Model:
    def __init__(self):
        self.actions = []  # each is a list of decisions

    @property
    def decisions(self):
        return [decision for action in self.actions for decision in action]

    def last(self, line):
        return next((d for d in reversed(self.decisions) if covers(d, line)), None)

    def last_on(self, style, part):
        return self.last((style, "", 0) if part == "prices" else (style, "", "", 0))

    def is_rejected(self, style, part):
        return getattr(self.last_on(style, part), "kind", None) == "reject"

    def refused(self):
        last = {decision.route: decision.kind for decision in self.decisions if decision.route}
        return {route for route, kind in last.items() if kind == "reject"}

    def fixed(self):
        prices = defaultdict(dict)
        for decision in self.decisions:
            prices[decision.styles[0]] |= decision.prices
        return prices

    def check(self, plan, everything, approved):
        fixed = self.fixed()
        assert everything == {x for x in plan if getattr(self.last(x), "kind", None) != "reject"}
        assert approved <= everything
        for line in everything:
            style, last = style_of(line), self.last(line)
            if len(line) == 4:
                assert line[1:3] not in self.refused()
            elif line[1] in fixed[style]:
                assert (line[2], line in approved) == (fixed[style][line[1]], True)
                continue
            if line in approved:
                assert (last.kind, line in last.saw) == ("approve", True), line
            elif last and last.kind == "approve":
                assert style in last.disturbed, line


def act(kind, rng, engine, model, plan):
    """Do something of this kind, and give it as the model has it."""
    style, part = rng.choice(STYLES), rng.choice([None, "prices", "transfers"])
    if kind == "bulk":
        if not approve(engine).products:
            return []
        return [
            Decision("approve", [style], part)
            for style in STYLES
            for part in ("prices", "transfers")
            if not model.is_rejected(style, part)
        ]
    if kind == "override":
        stores, price = rng.sample("ABCDE", rng.choice([1, 2, 5])), rng.choice([33.333, 41.5, 52])
        override_price(engine, style, stores, price, ANN)
        together = model.last_on(style, "prices") is model.last_on(style, "transfers")
        part = "prices" if model.is_rejected(style, "transfers") and not together else None
        return [Decision(kind, [style], part, prices=dict.fromkeys(stores, round(price, 2)))]
    if kind == "parcel":
        moves = {line for line in plan if len(line) == 4}
        route = rng.choice(sorted({move[1:3] for move in moves} | model.refused()))
        kind = "approve" if route in model.refused() else rng.choice(["approve", "reject"])
        styles = {style_of(move) for move in moves if move[1:3] == route}
        if route in model.refused():
            styles |= set([d for d in model.decisions if d.route == route][-1].styles)
        if kind == "approve":
            styles = {each for each in styles if not model.is_rejected(each, "transfers")}
        if not styles:
            with pytest.raises(SellthroughError, match="has been rejected"):
                judge_parcels(engine, kind, [route], ANN)
            return []
        judge_parcels(engine, kind, [route], ANN)
        return [Decision(kind, sorted(styles), "transfers", route)]
    {"approve": approve, "reject": reject}[kind](engine, style, part=part)
    return [Decision(kind, [style], part)]


def whole_plans(stores, moves):
    """Each style's prices, changed or not, and its moves."""
    plans = {style: set() for style in STYLES}
    for row in stores.itertuples():
        plans[row.style].add((row.store_id, row.price, row.has_units))
    for row in moves.itertuples():
        plans[row.style].add((row.product_id, row.from_store_id, row.to_store_id, row.units))
    return plans


@pytest.mark.parametrize(("parcels", "seed"), [("free", 0), ("shared", 1)])
def test_the_stores_files_hold_exactly_what_was_decided(
    chain, parcels, seed, tmp_path, monkeypatch
):
    rng = random.Random(seed)
    # The workbooks are written from the same lines, and would take half of the time.
    monkeypatch.setattr("flows.handover.files.write_for_print", lambda *_: None)
    monkeypatch.setattr("flows.spreadsheets._write_workbook", lambda path, *_: path.touch())

    def observe():
        plan = view(chain, "recommendations"), view(chain, "transfers")
        files = (file_lines(chain, tmp_path, approved_only) for approved_only in (False, True))
        return (plan_lines(*plan), *files), whole_plans(*plan)

    for week in range(2):
        as_of, model, earlier = AS_OF + timedelta(weeks=week), Model(), []
        if week:
            run(RULES[parcels], as_of)
        kinds = rng.choices(list(KINDS), list(KINDS.values()), k=A_WEEK)
        kinds.insert(rng.randrange(A_WEEK // 2, A_WEEK - 2), "again")
        now, plans = observe()
        model.check(*now)
        for kind in kinds:
            expected = action = None
            if kind == "again":
                more = f"on_hand = on_hand + 5 WHERE product_id LIKE '{rng.choice(STYLES)}%'"
                execute(chain, f"UPDATE inventory SET {more}")
                run(RULES[parcels], as_of)
                earlier.clear()
            elif kind == "undo" and model.actions:
                undo(chain, ANN)
                model.actions.pop()
                expected = earlier.pop() if earlier else None
            elif kind != "undo" and (action := act(kind, rng, chain, model, now[0])):
                model.actions.append(action)
                earlier.append(now)
            were, (now, plans) = plans, observe()
            for decision in action or ():
                decision.saw = now[0]
            for decision in model.decisions:
                decision.disturbed |= {s for s in STYLES if plans[s] != were[s]}
            model.check(*now)
            assert expected in (None, now)
