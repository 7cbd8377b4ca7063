"""Which products a trial covers, and which of them are drawn together."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from scipy.cluster.hierarchy import DisjointSet
from sqlalchemy import Row

from core.errors import SellthroughError
from flows.config.input import InputSettings
from flows.config.section import suggestion
from flows.ingest.formats.opening import open_sheet
from flows.ingest.formats.sheet import quoted
from flows.ingest.layouts import Field, Layout

_GROUPS_FILE = Layout(
    "products",
    (
        Field("product_id", "identifier", needed=True, usual="styleid style product sku item"),
        Field("group", "identifier", needed=True, usual="groupid groupname"),
    ),
)


class Member(NamedTuple):
    group: str
    name: str
    """Of a product or a style."""
    place: str
    """Where that was written."""


def read_groups(path: Path) -> list[Member]:
    """From a file with the columns `product_id` or `style_id`, and `group`, which may be blank."""
    sheet = open_sheet(path, _GROUPS_FILE, InputSettings())
    for row, fault in sheet.faults.items():
        raise SellthroughError(f"{path.name}, row {row}: {fault}")
    names, groups = (
        sheet.columns[sheet.header.positions[field.name]].by_row() for field in _GROUPS_FILE.fields
    )
    return [
        Member(f"{path.name}: {group}", name, sheet.place(row))
        for row, (name, group) in enumerate(zip(names, groups, strict=True))
        if group
    ]


def shared_discounts(same_discount: dict[str, list[str]]) -> list[Member]:
    keys = {group: f'budget.same_discount."{group}"' for group in same_discount}
    return [Member(key, name, key) for group, key in keys.items() for name in same_discount[group]]


def drawn_together(products: Sequence[Row[Any]], members: Iterable[Member]) -> list[list[Row[Any]]]:
    """A style's sizes, joined with the styles that share a group with it, and theirs in turn."""
    named: dict[str, list[str]] = defaultdict(list)
    joined = DisjointSet(product.product_id for product in products)
    first_size: dict[str, str] = {}
    for product in products:
        named[product.product_id].append(product.product_id)
        if product.style_id:
            named[product.style_id].append(product.product_id)
            first = first_size.setdefault(product.style_id, product.product_id)
            joined.merge(first, product.product_id)
    first_member: dict[str, str] = {}
    for group, name, place in members:
        if name not in named:
            raise SellthroughError(
                f"{place}: there is no product or style {quoted(name)}. "
                f"{suggestion(name, sorted(named))}"
            )
        for product_id in named[name]:
            joined.merge(first_member.setdefault(group, product_id), product_id)
    units = defaultdict(list)
    for product in products:
        units[joined[product.product_id]].append(product)
    return list(units.values())


def in_season(products: Sequence[Row[Any]], as_of: date) -> set[str]:
    """The products that a run could plan. A style's season spans those of its sizes."""
    open_styles = {p.style_id for p in products if p.season_end and p.season_end >= as_of} - {None}
    return {
        product.product_id
        for product in products
        if product.style_id in open_styles or (product.season_end or date.min) >= as_of
    }
