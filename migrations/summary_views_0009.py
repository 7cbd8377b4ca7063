"""The views that migration 0009 makes. This file is part of that migration.

They add up totals that are stored with each style, and so never read the stores' schedules.
"""

from migrations.plan_views_0002 import _CURRENT, _RUN
from migrations.plan_views_0005 import _FINISHED
from migrations.plan_views_0008 import STYLE_PRICES_STATUS

_REJECTED = f"{STYLE_PRICES_STATUS} = 'rejected'"


def _planned(figure: str) -> str:
    """The sum over the planned styles, or null if any of them lacks the figure."""
    return _sum_if_known(figure, "p.value")


def _past(figure: str) -> str:
    return _sum_if_known(figure, "x.past_net_revenue")


def _sum_if_known(figure: str, mark: str) -> str:
    among = f"FILTER (WHERE {mark} IS NOT NULL)"
    return f"CASE WHEN count({figure}) {among} = count({mark}) THEN sum({figure}) {among} END"


def _sell_through(leftover: str, supply: str) -> str:
    return f"1 - {leftover} / nullif({supply}, 0)"


_SUPPLY = "x.units_sold + x.stock_units"
_MONEY = "in the input's currency"
_COLUMNS = {
    "category": (
        "x.category",
        "The category when the run was made; a style's is its sizes' commonest. Null gathers the "
        "products with none. A name that two departments use has a row in each.",
    ),
    "markdown_spend": (
        f"coalesce(sum(p.markdown_spend) FILTER (WHERE NOT ({_REJECTED})), 0)",
        "(Old price - new price) * units, over this review's price changes less those rejected, "
        f"{_MONEY}. It is the sum over current_price_changes.",
    ),
    "expected_net_revenue": (
        "sum(p.value)",
        "Revenue and salvage from this review to the season's end, less the costs of transfers, "
        f"parcels and price changes; simulated, {_MONEY}. It is the sum over current_products. "
        "Like every forecast here, it counts a rejected style as it was planned.",
    ),
    "margin": (
        f"round({_planned('p.value - x.stock_cost')}, 2)",
        "expected_net_revenue less the unit cost of all stock_units, sold or left. Null if any "
        "style lacks a unit cost; see styles_without_cost.",
    ),
    "sell_through": (
        _sell_through(_planned("p.leftover_units"), _planned(_SUPPLY)),
        "The share of supply_units, 0 to 1, expected to have sold by the season's end.",
    ),
    "leftover_units": (
        _planned("p.leftover_units"),
        "Units expected to be left at the season's end: stock_units less the schedule's sales.",
    ),
    "department": ("x.department", "The category's department, if the products have one."),
    "season_markdown_spend": (
        "sum(p.season_markdown_spend)",
        "Markdown spend expected from this review to the season's end: (previous_price - price) * "
        "opening_stock over the whole schedule, rejected styles included.",
    ),
    "rejected_markdown_spend": (
        f"coalesce(sum(p.markdown_spend) FILTER (WHERE {_REJECTED}), 0)",
        "What the rejected price changes would have added to markdown_spend.",
    ),
    "styles": (
        "count(p.value)",
        "The planned styles, which are all that the plan's figures cover. A product with no style "
        "counts as one.",
    ),
    "styles_without_cost": (
        "count(p.value) FILTER (WHERE x.stock_cost IS NULL)",
        "How many of them have stock with no unit cost.",
    ),
    "stock_units": (
        _planned("x.stock_units"),
        "Units on hand at this review, or due before the season's end.",
    ),
    "supply_units": (
        _planned(_SUPPLY),
        "stock_units plus the units sold since season_start, net of returns.",
    ),
    "hold_revenue": (
        "sum(p.hold_value)",
        "expected_net_revenue if every store kept its price and its stock, and so spent nothing.",
    ),
    "hold_margin": (
        f"round({_planned('p.hold_value - x.stock_cost')}, 2)",
        "margin if prices were held.",
    ),
    "hold_sell_through": (
        _sell_through(_planned("p.hold_leftover_units"), _planned(_SUPPLY)),
        "sell_through if prices were held.",
    ),
    "hold_leftover_units": (
        _planned("p.hold_leftover_units"),
        "leftover_units if prices were held.",
    ),
    "last_season_end": (
        "max(x.past_season_end)",
        "When last season ended: of the category's earlier seasons, the one nearest to a year "
        "before this one. Its figures cover as many days before each style's end as this season "
        "has left, for the styles that still had stock. All are null if none is loaded.",
    ),
    "last_season_markdown_spend": (
        _past("x.past_markdown_spend"),
        "Markdown spend in the first week of those days. Null if stock is not known.",
    ),
    "last_season_total_markdown_spend": (
        _past("x.past_season_markdown_spend"),
        "Markdown spend in all of those days, to set beside season_markdown_spend.",
    ),
    "last_season_net_revenue": (
        "sum(x.past_net_revenue)",
        "Takings in those days net of returns, plus the salvage value of what was left.",
    ),
    "last_season_margin": (
        f"round({_past('x.past_net_revenue - x.stock_cost')}, 2)",
        "That less the unit cost of last_season_stock_units. Null if a cost or stock is not known.",
    ),
    "last_season_sell_through": (
        _sell_through(_past("x.past_leftover_units"), _past(_SUPPLY)),
        "The share of last_season_supply_units, 0 to 1, that had sold by the season's end.",
    ),
    "last_season_leftover_units": (
        _past("x.past_leftover_units"),
        "Units left at last season's end.",
    ),
    "last_season_stock_units": (
        _past("x.stock_units"),
        "Units sold in those days, or left after them.",
    ),
    "last_season_supply_units": (
        _past(_SUPPLY),
        "last_season_stock_units plus the units sold before, since season_start.",
    ),
    "run_id": ("r.run_id", _RUN["run_id"]),
}

_SUBJECT = "A category's markdown spend, revenue, margin, sell-through and leftover stock"
_COMMENTS = {name: comment for name, (_, comment) in _COLUMNS.items()}

# Each is (query, comment, columns), in the order of creation.
VIEWS = {
    "summaries": (
        f"""
        SELECT {", ".join(figure for figure, _ in _COLUMNS.values())}
        FROM plan_runs r JOIN product_fits x ON x.run_id = r.first_run_id AND {_FINISHED}
        LEFT JOIN product_plans p
            ON (p.first_run_id, p.product_id) = (x.run_id, x.product_id) AND p.run_id <= r.run_id
           AND (p.replaced_by IS NULL OR p.replaced_by > r.run_id)
        GROUP BY r.run_id, x.department, x.category HAVING count(p.value) > 0
        """,
        f"{_SUBJECT}, in every finished run.",
        _COMMENTS,
    ),
    "current_summary": (
        f"SELECT * FROM summaries WHERE run_id = {_CURRENT}",
        f"{_SUBJECT}, in the newest published run.",
        _COMMENTS,
    ),
}
