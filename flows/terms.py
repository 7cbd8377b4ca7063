"""Joining the catalogue to the configured rules, and refusing rules that name nothing in it."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, select

from core.demand.data import Catalogue, calendar_date
from core.errors import SellthroughError
from core.planning.build_problem import Outlet, Terms
from core.planning.facts import RunFacts
from core.planning.house_rules import WHOLE_CHAIN, HouseRules
from db.models.inputs import Product, Store
from flows.config.rules import RuleSettings
from flows.config.section import suggestion


def read_terms(
    connection: Connection, catalogue: Catalogue, rules: RuleSettings
) -> tuple[list[Terms | None], list[Outlet]]:
    """Both in the catalogue's order. A product without a season's end has no terms.

    The sizes of a style all have the same terms.
    """
    stores = {row.store_id: row for row in connection.execute(select(Store))}
    outlets = []
    for store in map(stores.__getitem__, catalogue.store_ids):
        attributes = {"name": store.name, "region": store.region, **store.attributes}
        stated = {name: value for name, value in attributes.items() if value}
        outlets.append(Outlet(store.store_id, stated, store.closed_on))
    products = {row.product_id: row for row in connection.execute(select(Product))}
    departments = {row.department for row in products.values() if row.department}
    require_known("rules.department", "department", rules.department, departments)
    _check_names(rules, catalogue, outlets)

    terms = [
        _style_terms(
            catalogue, style[0], [products[catalogue.product_ids[p]] for p in style], rules
        )
        for style in catalogue.styles
    ]
    return [terms[style] for style in catalogue.style_of], outlets


def _style_terms(
    catalogue: Catalogue, first: int, sizes: Sequence[Row[Any]], rules: RuleSettings
) -> Terms | None:
    """The highest cost keeps every size above a floor. The lowest price never causes a rise."""
    if np.isnan(catalogue.season_end[first]):
        return None

    def stated(column: str) -> list[float]:
        return [float(value) for size in sizes if (value := getattr(size, column)) is not None]

    salvage = stated("salvage_value") or [0.0]
    departments = Counter(size.department for size in sizes if size.department)
    department = max(departments, key=departments.__getitem__, default=None)
    return Terms(
        list_price=float(sizes[0].list_price),
        unit_cost=max(stated("unit_cost"), default=None),
        salvage=round(sum(salvage) / len(salvage), 6),
        season_end=calendar_date(catalogue.season_end[first]),
        rules=_style_rules(sizes, catalogue.category[first], department, rules),
        current_price=min(stated("current_price"), default=None),
        department=department,
        size_costs=tuple(None if s.unit_cost is None else float(s.unit_cost) for s in sizes),
    )


def _style_rules(
    sizes: Sequence[Row[Any]], category: str | None, department: str | None, rules: RuleSettings
) -> HouseRules:
    """A table that names the style, or any of its sizes, covers them all."""
    names = dict.fromkeys([sizes[0].style_id, *(size.product_id for size in sizes)])
    named = [name for name in names if name in rules.product]
    stated: dict[str, tuple[str, Any]] = {}
    for name in named:
        for key, value in rules.product[name].stated().items():
            other, known = stated.setdefault(key, (name, value))
            if known != value:
                raise SellthroughError(
                    f'rules.product."{other}" and rules.product."{name}" disagree on {key}, but '
                    f'are planned together as the style "{sizes[0].style_id}". Keep one table.'
                )
    chosen = rules.for_product(named[0] if named else sizes[0].product_id, category, department)
    return chosen.model_copy(update={key: value for key, (_, value) in stated.items()})


def hold_unreported(
    outlets: Sequence[Outlet], facts: RunFacts, rules: RuleSettings
) -> tuple[list[Outlet], RunFacts]:
    """Leave alone the stores that have not reported. A warehouse has nothing to report."""
    warehouses = set(rules.warehouses)
    facts = replace(
        facts,
        unreported=tuple(store for store in facts.unreported if store.store_id not in warehouses),
        idle=tuple(store for store in facts.idle if store.store_id not in warehouses),
    )
    reasons = {s.store_id: f"it has reported no sales after {s.last_day}" for s in facts.unreported}
    return [replace(outlet, hold_reason=reasons.get(outlet.id)) for outlet in outlets], facts


def _check_names(rules: RuleSettings, catalogue: Catalogue, outlets: Sequence[Outlet]) -> None:
    """A rule under a misspelt name would otherwise be ignored without a word."""
    require_known(
        "rules.category", "category", rules.category, set(filter(None, catalogue.category))
    )
    products = {*catalogue.product_ids, *filter(None, catalogue.style_ids or ())}
    require_known("rules.product", "product", rules.product, products)
    attributes = {name for outlet in outlets for name in outlet.attributes} | {WHOLE_CHAIN}
    for heading, table in rules.tables().items():
        for key in ("no_send", "no_receive", "warehouses"):
            require_known(
                f"{heading}.{key}", "store", getattr(table, key), set(catalogue.store_ids)
            )
        for key in ("price_zone", "transfers_within"):
            require_known(
                f"{heading}.{key}",
                "store attribute",
                filter(None, [getattr(table, key)]),
                attributes,
            )


def require_known(key: str, kind: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            advice = suggestion(name, sorted(known))
            raise SellthroughError(f'{key}: there is no {kind} "{name}". {advice}')
