from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from core.demand import Catalogue, DemandSettings, History, Sales
from core.planning.build_problem import Terms
from core.planning.house_rules import HouseRules
from core.planning.last_season import Outcome, days_to_compare, outcome_of

TERMS = Terms(50.0, 20.0, 5.0, date(1970, 2, 11), HouseRules())


def catalogue(*seasons):
    starts, ends = np.array(seasons, float).T
    names = tuple(map(str, range(len(ends))))
    return Catalogue(names, ("A",), (None,) * len(ends), np.full(len(ends), 50.0), starts, ends)


def six_weeks(prices, units, opening=100):
    zeros, units = np.zeros(6, np.int64), np.array(units, float)
    figures = units, np.array(prices, float), opening - units.cumsum(), np.zeros((6, 1))
    return History((0,), Sales(zeros, zeros, 7 * np.arange(6), zeros + 7, *figures))


def last_three_weeks(history):
    return outcome_of(21, catalogue((0, 41)), history, TERMS, DemandSettings())


def test_the_last_weeks_have_their_takings_markdowns_and_leftovers():
    found = last_three_weeks(six_weeks([50, 50, 50, 40, 40, 30], [10, 10, 10, 15, 15, 20]))
    assert found._replace(stock_by_size=found.stock_by_size.tolist()) == Outcome(
        units_sold=30,
        stock_by_size=[70],
        net_revenue=30 * 40 + 20 * 30 + 20 * 5,
        markdown_spend=10 * 70,
        season_markdown_spend=10 * 70 + 10 * 40,
        leftover_units=20,
    )


def test_without_stock_figures_only_the_takings_are_known():
    found = last_three_weeks(six_weeks([50] * 6, [10] * 6, opening=np.nan))
    assert found == Outcome(30, None, 1500, None, None, None)


def test_a_style_that_had_sold_out_or_is_only_partly_loaded_is_no_comparison():
    assert last_three_weeks(six_weeks([50] * 6, [50, 30, 20, 0, 0, 0])) is None
    whole = six_weeks([50] * 6, [10] * 6)
    assert last_three_weeks(replace(whole, sales=whole.sales[4:])) is None


@pytest.mark.parametrize(
    ("ends", "chosen"),
    [([660, 680, 840], [1, 2]), ([840, 300], [1]), ([990], []), ([840, 990], [1])],
    ids=["a year ago", "the nearest", "an early exit", "and not an early exit"],
)
def test_last_season_ended_nearest_to_a_year_before_this_one(ends, chosen):
    seasons = catalogue((950, 1027), *((end - 100, end) for end in ends), (1100, 1200), (500, 660))
    groups = dict.fromkeys(range(len(ends) + 2), "Coats") | {len(ends) + 2: "Hats"}
    assert days_to_compare(1000, seasons, groups) == dict.fromkeys(chosen, 28)
