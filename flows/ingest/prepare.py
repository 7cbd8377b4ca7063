"""Turning a load's rows into the records to store, and refusing a load that is unsound."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from db.load import Stored
from db.load_deliveries import DeliveryList
from db.load_history import Extent, Replacement, brought
from flows.config.input import InputSettings
from flows.ingest.columns.currency import require_same_currency
from flows.ingest.columns.dates import as_date
from flows.ingest.columns.rows import Rows
from flows.ingest.layouts import LAYOUTS
from flows.ingest.limits import InputError
from flows.ingest.meaning.catalogue import (
    UNDATED,
    prepare_products,
    prepare_stores,
    require_known_sources,
)
from flows.ingest.meaning.deliveries import prepare_deliveries
from flows.ingest.meaning.identifiers import UNNAMED_STORE
from flows.ingest.meaning.inventory import prepare_inventory
from flows.ingest.meaning.records import Known
from flows.ingest.meaning.sales import prepare_sales
from flows.ingest.meaning.styles import Context


@dataclass(frozen=True)
class RemovalLimit:
    """When the stored rows that a load replaces are too many beside those that it brings.

    Chosen by judgement. Both ratios must be reached: daily rows of slow sellers stand for far
    fewer days than the weeks that they rightly replace, but for as many units. A file of another
    department may be as large as what it replaces, and shows in the products that it lacks.
    """

    days: float = 3.0
    units: float = 1.5
    deliveries: int = 10  # so few may always go; of more, `days` times the rows brought may not
    unlisted_share: float = 0.5  # of the stored rows, being of products that the files lack
    unlisted_rows: int = 4  # fewer may well be corrections

    def __post_init__(self) -> None:
        if min(self.days, self.units) <= 1:
            raise ValueError("A load may always replace as much as it brings.")
        if not 0 < self.unlisted_share <= 1 <= self.unlisted_rows:
            raise ValueError("Expected a share above 0 and at most 1, and at least one row.")


REMOVAL_LIMIT = RemovalLimit()


@dataclass
class Prepared:
    """A load's records: a table for each catalogue file, a replacement for each kind of history."""

    catalogue: list[tuple[str, pa.Table]] = field(default_factory=list)
    history: list[Replacement] = field(default_factory=list)
    deliveries: DeliveryList | None = None

    def tables(self, kind: str) -> list[pa.Table]:
        return [table for found, table in self.catalogue if found == kind]

    def undated_closures(self) -> list[str]:
        tables = [table for table in self.tables("stores") if "closed_on" in table.column_names]
        undated = pc.field("closed_on") == as_date(UNDATED)
        return [
            store for table in tables for store in table.filter(undated)["store_id"].to_pylist()
        ]

    def date_closures(self, after_stored_sales: Mapping[str, dt.date]) -> None:
        """Close each store that is marked so with no date on the day after its last sale."""
        days = {s: after_stored_sales.get(s, as_date(UNDATED)) for s in self.undated_closures()}
        for replacement in (r for r in self.history if r.table == "sales"):
            sold = pc.field("store_id").isin(list(days)) & (pc.field("units") > 0)
            for row in replacement.everything.filter(sold).to_pylist():
                end = row["date"] + dt.timedelta(row["days"])
                days[row["store_id"]] = max(days[row["store_id"]], end)
        for index, (kind, table) in enumerate(self.catalogue):
            if "closed_on" in table.column_names:
                dates = [days.get(row["store_id"], row["closed_on"]) for row in table.to_pylist()]
                at = table.column_names.index("closed_on")
                table = table.set_column(at, "closed_on", pa.array(dates, pa.date32()))
                self.catalogue[index] = (kind, table)


def prepare(read: Sequence[Rows], stored: Stored, settings: InputSettings) -> Prepared:
    require_same_currency(read, stored.currencies, settings)
    files = {kind: [rows for rows in read if rows.layout.kind == kind] for kind in LAYOUTS}
    history = files["sales"] + files["inventory"] + files["deliveries"]
    prepared = Prepared()
    prepared.catalogue += [("stores", prepare_stores(rows)) for rows in files["stores"]]
    if not stored.stores and not files["stores"]:
        prepared.catalogue += _locations_of_presets(history, settings)
    context = Context(history, stored, settings)
    prepared.catalogue += [("products", prepare_products(r, context)) for r in files["products"]]
    _refuse_if_too_faulty(files["stores"] + files["products"], settings)

    known = _catalogue_after(prepared, stored)
    for rows in files["stores"]:
        require_known_sources(rows, known.stores)
    lacking = [k for k, ids in (("stores", known.stores), ("products", known.products)) if not ids]
    if lacking and any(rows.read for rows in history):
        raise InputError(
            f"No {' or '.join(lacking)} are loaded yet, so every row of {history[0].sheet.file} "
            f"is unknown. Add {' and '.join(f'{kind}.csv' for kind in lacking)} to the folder."
        )
    if files["sales"]:
        prepared.history += prepare_sales(files["sales"], known, stored.latest, settings)
    if files["inventory"]:
        counts, prepared.deliveries = prepare_inventory(files["inventory"], known, settings)
        prepared.history.append(counts)
    if files["deliveries"]:
        if prepared.deliveries is not None:
            files["inventory"][0].remarks.append(
                "The stock due in it is not loaded, since the deliveries file may list it too."
            )
        prepared.deliveries = prepare_deliveries(files["deliveries"], known, settings)
    _refuse_if_too_faulty(history, settings)
    return prepared


def refuse_large_removal(replacement: Replacement, stored: Extent) -> None:
    """Such a load is more often a partial export than a correction."""
    new = brought(replacement)
    limit = REMOVAL_LIMIT
    much_more = stored.days >= limit.days * new.days and stored.units > limit.units * new.units
    other_products = stored.unlisted >= max(limit.unlisted_share * stored.rows, limit.unlisted_rows)
    if replacement.table != "stock_movements" and stored.rows and (much_more or other_products):
        partial = 'stock_counts = "partial"'
        if replacement.table == "sales":
            partial = 'replace = "listed-products"'
        dates = replacement.rows["date"]
        raise InputError(
            f"Nothing was loaded: {new.rows:,} rows of {replacement.table} ({new.units:,} units, "
            f"{pc.min(dates)} to {pc.max(dates)}) would replace {stored.rows:,} stored rows "
            f"({stored.units:,} units), {stored.unlisted:,} of them of products that the files do "
            "not list. Export those stores and periods whole. If the files hold "
            f"only some products, set {partial} under [input]. If the stored rows should go, "
            "load again with --allow-removal."
        )


def refuse_few_deliveries(deliveries: DeliveryList, removed: int) -> None:
    """A stock file that no longer lists what was due has had it arrive."""
    most = max(REMOVAL_LIMIT.deliveries, REMOVAL_LIMIT.days * len(deliveries.rows))
    if removed > most and not deliveries.from_stock:
        raise InputError(
            f"Nothing was loaded: {len(deliveries.rows):,} deliveries would remove {removed:,} "
            "stored ones of the same stores and dates. If the files hold only some products, set "
            'replace = "listed-products" under [input]. If the stored rows should go, load again '
            "with --allow-removal."
        )


def _locations_of_presets(
    history: Sequence[Rows], settings: InputSettings
) -> list[tuple[str, pa.Table]]:
    """These systems export no list of stores, so a first load takes them from its other files."""
    named = {
        settings.places.get(store, store)
        for rows in history
        if rows.sheet.preset
        for store in rows.kept()["store_id"].dropna().unique()
    }
    if len(named - {UNNAMED_STORE}) == 1 and settings.store is None:
        named.discard(UNNAMED_STORE)  # one shop, which sells online too
    return (
        [("stores", pa.table({"store_id": sorted(named), "attributes": ["{}"] * len(named)}))]
        if named
        else []
    )


def _catalogue_after(prepared: Prepared, stored: Stored) -> Known:
    stores = {s for table in prepared.tables("stores") for s in table["store_id"].to_pylist()}
    prices, names = dict(stored.list_prices), dict(stored.names)
    sizes = dict(stored.sizes)
    for table in prepared.tables("products"):
        ids = table["product_id"].to_pylist()
        prices.update(zip(ids, table["list_price"].to_pylist(), strict=True))
        if "name" in table.column_names:
            names.update(zip(ids, table["name"].to_pylist(), strict=True))
        if "style_id" in table.column_names:
            for row in table.to_pylist():
                _, size = sizes.pop(row["product_id"], ("", ""))
                if row["style_id"]:
                    sizes[row["product_id"]] = row["style_id"], row.get("size", size) or ""
    return Known(
        sorted({*stores, *stored.stores}), sorted(prices), prices, names, stored.tax_included, sizes
    )


def _refuse_if_too_faulty(files: Sequence[Rows], settings: InputSettings) -> None:
    for rows in files:
        faulty = rows.faulty if rows.usable.any() else rows.rejected
        if len(faulty) > settings.max_rejected_share * rows.read:
            causes = "".join(f"\n  {cause}" for cause in rows.causes(faulty)[:5])
            raise InputError(
                f"Nothing was loaded: {len(faulty):,} of the {rows.read:,} rows of "
                f"{rows.sheet.file} are unusable, which is more than "
                f"{settings.max_rejected_share * 100:g}%.{causes}\n"
                "Mend them, or raise max_rejected_share under [input] to load the rest."
            )
