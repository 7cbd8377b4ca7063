"""Joining the catalogue to the configured rules, and refusing rules that name nothing in it."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from sqlalchemy import Connection, select

from core.demand.data import Catalogue
from core.errors import SellthroughError
from core.planning.build_problem import Outlet, Terms
from core.planning.facts import RunFacts
from core.planning.house_rules import WHOLE_CHAIN
from db.models.inputs import Product, Store
from flows.config.rules import RuleSettings
from flows.config.section import suggestion


def read_terms(
    connection: Connection, catalogue: Catalogue, rules: RuleSettings
) -> tuple[list[Terms | None], list[Outlet]]:
    """Both in the catalogue's order. A product without a season's end has no terms."""
    stores = {row.store_id: row for row in connection.execute(select(Store))}
    outlets = []
    for store in map(stores.__getitem__, catalogue.store_ids):
        attributes = {"name": store.name, "region": store.region, **store.attributes}
        stated = {name: value for name, value in attributes.items() if value}
        outlets.append(Outlet(store.store_id, stated, store.closed_on))
    _check_names(rules, catalogue, outlets)

    products = {row.product_id: row for row in connection.execute(select(Product))}
    terms = [
        Terms(
            list_price=float(product.list_price),
            unit_cost=None if product.unit_cost is None else float(product.unit_cost),
            salvage=float(product.salvage_value or 0),
            season_end=product.season_end,
            rules=rules.for_product(product.product_id, product.category),
            current_price=None if product.current_price is None else float(product.current_price),
        )
        if product.season_end
        else None
        for product in map(products.__getitem__, catalogue.product_ids)
    ]
    return terms, outlets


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
    _require("rules.category", "category", rules.category, set(filter(None, catalogue.category)))
    _require("rules.product", "product", rules.product, set(catalogue.product_ids))
    attributes = {name for outlet in outlets for name in outlet.attributes} | {WHOLE_CHAIN}
    for heading, table in rules.tables().items():
        for key in ("no_send", "no_receive", "warehouses"):
            _require(f"{heading}.{key}", "store", getattr(table, key), set(catalogue.store_ids))
        for key in ("price_zone", "transfers_within"):
            _require(
                f"{heading}.{key}",
                "store attribute",
                filter(None, [getattr(table, key)]),
                attributes,
            )


def _require(key: str, kind: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            advice = suggestion(name, sorted(known))
            raise SellthroughError(f'{key}: there is no {kind} "{name}". {advice}')
