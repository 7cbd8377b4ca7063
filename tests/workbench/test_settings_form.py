import tomllib

import pytest

from core.planning.house_rules import HouseRules
from flows.config import parse_config
from sellthrough.workbench.setting_changes import as_toml, changes
from sellthrough.workbench.settings_form import SettingsForm

RULES = {
    "discounts": [0, 25, 50],
    "max_markdowns": 2,
    "no_send": ["Lyon, Est", 'the "Hall"'],
    "no_touch_dates": ["2025-12-22", ["2025-11-24", "2025-11-30"]],
    "transfers": False,
    "category": {"Coats": {"max_markdowns": False, "floor_price": 12.5}},
}
BASE = parse_config({"seed": 7, "rules": RULES}, "test")


def read(category="", **rules):
    return SettingsForm(BASE, category).read({f"rules.{key}": text for key, text in rules.items()})


def test_every_rule_has_a_field_with_a_hint():
    fields = {field.name: field for field in SettingsForm(BASE).fields}
    assert [key for key in HouseRules.model_fields if not fields[f"rules.{key}"].words.hint] == []
    assert fields["rules.max_markdowns"].set_apart == ("Coats",)


@pytest.mark.parametrize("category", ["", "Coats"])
def test_what_the_form_shows_reads_back_as_the_same_settings(category):
    form = SettingsForm(BASE, category)
    shown = {field.name: field.text for field in form.fields}
    assert form.read(shown) == (BASE, {})
    typed_afresh, _ = SettingsForm(parse_config({}, "test"), category).read(shown)
    name = category or None
    expected = BASE.rules.category[category].stated() if category else BASE.rules.stated()
    assert typed_afresh.rules.for_product("P", name) == HouseRules(**expected)


def test_a_change_touches_only_its_own_key():
    config, _ = read(max_markdowns="", price_points="9.99, 19.99", min_step_pct="15")
    assert [(change.label, *change.texts) for change in changes(BASE, config)] == [
        ("Discounts allowed, in percent", "0, 25, 50", "not set"),
        ("Most markdowns in the season", "2", "not set"),
        ("Smallest change, in percent", "not set", "15"),
        ("Price points", "not set", "9.99, 19.99"),
    ]
    assert (config.seed, config.rules.category) == (7, BASE.rules.category)
    assert read(discounts="0,20,40")[0].rules.discounts == [0, 20, 40]


def test_a_categorys_changes_can_be_pasted_into_the_file():
    name = 'Knits "&" é.x'
    config, _ = read(name, max_markdowns="none", transfers="yes", floor_price="5")
    pasted = tomllib.loads(as_toml(changes(BASE, config)))
    wanted = {"floor_price": 5, "max_markdowns": False, "transfers": True}
    assert pasted == {"rules": {"category": {name: wanted}}}


@pytest.mark.parametrize(
    ("key", "text", "said"),
    [
        ("max_markdowns", "1.5", "not a whole number"),
        ("floor_price", "1,000", "no commas"),
        ("floor_price", "nan", "finite"),
        ("price_endings", "0,99", "point for decimals"),
        ("discounts", "0.2, 0.3", "in percent"),
        ("discounts", "20, 120", "less than 100"),
        ("no_touch_dates", "24/11/2025", "2025-11-24"),
        ("no_touch_dates", "0", "2025-11-24"),
        ("transfers", "perhaps", "boolean"),
    ],
)
def test_a_mistake_is_told_beside_its_field(key, text, said):
    config, errors = read(**{key: text})
    assert (config, list(errors)) == (None, [f"rules.{key}"])
    assert said in errors[f"rules.{key}"]


def test_budgets_are_set_for_the_chain_and_for_a_category():
    chain, _ = SettingsForm(BASE).read({"budget.markdown": "5000"})
    both, _ = SettingsForm(chain, "Coats").read({"budget.sell_through": "0.8"})
    assert (both.budget.markdown, both.budget.category["Coats"].sell_through) == (5000, 0.8)
    wanted = {"markdown": 5000, "category": {"Coats": {"sell_through": 0.8}}}
    assert tomllib.loads(as_toml(changes(BASE, both))) == {"budget": wanted}
    _, errors = SettingsForm(BASE, "Coats").read({"budget.sell_through": "80"})
    assert "write 0.85" in errors["budget.sell_through"]


def test_two_new_ladders_are_refused():
    (mistake,) = read(discounts="0, 30", price_points="10")[1].values()
    assert "not both" in mistake
