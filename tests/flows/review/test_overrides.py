from decimal import Decimal

import pytest

from core.errors import SellthroughError
from flows.review import override_price
from tests.flows.review.chain import ANN, sellthrough, view
from tests.planned_chain import execute, query


def test_a_slip_of_the_keyboard_is_rounded_and_warned_of(chain):
    execute(chain, "UPDATE products SET unit_cost = 25")
    execute(chain, "UPDATE product_fits SET problem = problem::jsonb || '{\"salvage\": 8}'")
    said = sellthrough("override --product COAT --price 6.299 --reason catalogue")
    for words in (
        "COAT at 6.30 in 5 stores",
        "rounded from 6.299 to 6.30",
        "below the unit cost of 25.00",
        "below the salvage value of 8.00",
        "90% below the current price of 60.00",
    ):
        assert words in said
    assert set(view(chain, "price_changes", "COAT").new_price) == {6.3}
    assert override_price(chain, "COAT", ["A"], 42, ANN).cautions == []


@pytest.mark.parametrize(
    ("change", "price"),
    [
        ("UPDATE loads SET currency = '€'", "41.51"),
        ("UPDATE loads SET currency = 'JPY'", "42"),
        (
            """UPDATE plan_runs SET settings['input'] = '{"currency": "KWD"}'""",
            "41.505",
        ),
        ("UPDATE products SET list_price = 59.999", "41.505"),
    ],
)
def test_a_price_is_as_fine_as_the_currency_or_the_list_price(chain, change, price):
    execute(chain, change)
    assert str(override_price(chain, "BAG", [], 41.505, ANN, dry_run=True).price) == price


def test_a_price_that_rounds_to_nothing_is_refused(chain):
    with pytest.raises(SellthroughError, match="rounds to 0"):
        override_price(chain, "BAG", [], 0.004, ANN)


def test_a_dry_run_gives_the_overrides_own_cost_and_leaves_no_trace(chain):
    execute(chain, "UPDATE products SET unit_cost = 25")
    before = view(chain, "schedule")
    assert "Dry run" in sellthrough("override --product COAT --price 20 --dry-run")
    tried = override_price(chain, "COAT", [], 20, ANN, dry_run=True)
    assert view(chain, "schedule").equals(before)
    assert query(chain, "SELECT * FROM review_actions").empty
    done = override_price(chain, "COAT", [], 20, ANN)
    assert (tried.run_id, done.run_id) == (1, 2)
    assert (tried.value, tried.cautions, tried.below_cost) == (done.value, done.cautions, True)
    assert done.recommended_value - done.value == -done.effects.gain > Decimal(0)
