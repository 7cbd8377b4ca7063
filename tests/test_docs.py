"""The manual's examples run, and its links lead somewhere."""

import re
import tomllib
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from core.planning.house_rules import HouseRules
from db.export import view_names
from flows.config import parse_config
from tests.planned_chain import AS_OF, execute, query, run, schedule

CHECKOUT = Path(__file__).resolve().parents[1]
DOCS = CHECKOUT / "docs"
PAGES = [CHECKOUT / "README.md", CHECKOUT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(CHECKOUT)))
def test_links_lead_somewhere_and_configuration_examples_are_valid(page):
    text = page.read_text()
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor
    for example in re.findall(r"```toml\n(.*?)```", text, re.DOTALL):
        parse_config(tomllib.loads(example), page.name)


def test_every_rule_and_view_is_in_the_manual(engine):
    manual = "".join(page.read_text() for page in PAGES)
    with engine.connect() as connection:
        names = [*HouseRules.model_fields, *view_names(connection)]
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_the_usual_questions_get_the_right_answers(planned):
    page = (DOCS / "tables.md").read_text()
    statements = dict(re.findall(r"### (.*?)\n.*?```sql\n(.*?)```", page, re.DOTALL))
    execute(
        planned,
        f"""INSERT INTO sales (product_id, store_id, date, days, units, price)
            SELECT product_id, store_id, review_date, 7, ceil(expected_units), price
            FROM current_schedule
            WHERE opening_stock > 0 AND review_date = '{AS_OF}';
            INSERT INTO inventory (product_id, store_id, date, on_hand, price)
            SELECT product_id, store_id, review_date + 7, current_stock, current_price
            FROM current_recommendations""",
    )
    run(AS_OF + timedelta(weeks=1))
    answers = {question: query(planned, statement) for question, statement in statements.items()}
    first, second = schedule(planned, 1), schedule(planned, 2)
    assert not [question for question, answer in answers.items() if answer.empty]

    changes = second[second.is_decision & (second.price != second.previous_price)]
    assert len(answers["This week's price changes, by store"]) == len(changes)
    moved = query(planned, "SELECT units FROM shipments WHERE run_id = 2").units.sum()
    assert answers["The pick list"].units.sum() == moved
    both = first.merge(second, on=["product_id", "store_id", "review_date"])
    assert len(answers["What changed since the last run"]) == (both.price_x != both.price_y).sum()
    checked, decided = answers["Forecast against actual"], first[first.is_decision]
    assert checked.actual.sum() == np.ceil(decided.expected_units[decided.opening_stock > 0]).sum()
    scored = query(planned, "SELECT * FROM store_scorecard")
    assert checked.forecast.sum() == pytest.approx(scored.forecast_units.sum())
