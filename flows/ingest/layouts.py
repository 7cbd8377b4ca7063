"""The columns of each kind of file, their usual names, and finding them in a header."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from flows.config.input import FileKind, InputSettings
from flows.ingest.limits import InputError

Type = Literal["identifier", "text", "date", "quantity", "money"]

_CURRENCY = re.compile(r"[$€£¥₹]|(?<![a-z])(usd|eur|gbp|chf|sek|nok|dkk|pln|cad|aud|jpy|inr)\b")
_DATE_PATTERN = re.compile(r"\(\s*[dmy]+([-/.][dmy]+){2}\s*\)")


@dataclass(frozen=True)
class Field:
    """A column. Its own name outranks its `usual` names, which outrank its `loose` ones."""

    name: str
    type: Type
    needed: bool = False
    usual: str = ""
    loose: str = ""

    def rank(self, title: str) -> int:
        """How surely a title means this field: 0 for not at all."""
        text = unicodedata.normalize("NFKC", title).casefold().replace("_", " ")
        text, currencies = _CURRENCY.subn("", _DATE_PATTERN.sub("", text))
        if currencies and self.type != "money":
            return 0
        key = squeezed(text)
        if key == "sales" and currencies:
            key = "netsales"
        ranks = (self.loose.split(), self.usual.split(), [squeezed(self.name)])
        return max((rank for rank, names in enumerate(ranks, 1) if key in names), default=0)


def squeezed(title: str) -> str:
    """A title without its case, spacing or punctuation."""
    return re.sub(r"[\W_]", "", title.casefold().replace("%", "pct"))


def snake_case(title: str) -> str:
    return re.sub(r"[\W_]+", "_", title.lower().replace("%", " pct")).strip("_")


def _numbered(*nouns: str) -> str:
    endings = ("id", "no", "nr", "nbr", "num", "number", "code", "key")
    return " ".join(noun + ending for noun in nouns for ending in endings)


def is_last_day(title: str) -> bool:
    """Whether a title, such as W/E or Fiscal Week End Date, names the last day of a period."""
    return re.search(r"ending|end(ed|s)?(date|dt|on)?$|^we(date)?$", squeezed(title)) is not None


_WEEK_ENDING = "weekending weekend weekenddate weekendingdate weekended we wedate wkending wkend"
_CLOSING = "closingstock endingstock endinginventory closinginventory"
_PLACES = ("store", "location", "shop", "branch", "site", "outlet")
_STORE = Field("store_id", "identifier", True, _numbered(*_PLACES, "loc"), " ".join(_PLACES))
_PRODUCT = Field(
    "product_id",
    "identifier",
    True,
    "sku variantsku productvariantsku itemsku productsku "
    + _numbered("product", "item", "article", "sku", "prod"),
    "product item article upc ean gtin barcode style",
)
_ON_HAND = (
    "stock soh stockonhand qtyonhand quantityonhand unitsonhand onhandqty onhandunits "
    "onhandquantity inventory stocklevel stockqty stockunits inventorylevel unitsinstock"
)


@dataclass(frozen=True)
class Layout:
    """A kind of file. `others` says what becomes of columns that are none of its fields."""

    kind: FileKind
    fields: tuple[Field, ...]
    others: Literal["attributes", "covariates", "ignored"] = "ignored"
    either: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Field:
        return next(known for known in self.fields if known.name == name)

    @property
    def key(self) -> list[str]:
        return [f.name for f in self.fields if f.needed and f.type in ("identifier", "date")]


STORES = Layout(
    "stores",
    (
        replace(_STORE, loose=_STORE.loose + " id"),
        Field("name", "text", usual=" ".join(f"{p}name" for p in _PLACES), loose=_STORE.loose),
        Field("region", "text", usual="regionname storeregion salesregion"),
    ),
    others="attributes",
)
PRODUCTS = Layout(
    "products",
    (
        replace(_PRODUCT, loose=_PRODUCT.loose + " id"),
        Field(
            "name",
            "text",
            usual="productname itemname articlename skuname",
            loose="description productdescription itemdescription title product item article",
        ),
        Field("category", "text", usual="productcategory categoryname", loose="department dept"),
        Field(
            "list_price",
            "money",
            True,
            "fullprice regularprice originalprice baseprice rrp msrp",
            "price retailprice ticketprice unitprice",
        ),
        Field("unit_cost", "money", usual="cost costprice costperunit"),
        Field("salvage_value", "money", usual="salvage salvageprice residualvalue"),
        Field("season_start", "date", usual="seasonstartdate", loose="startdate launchdate"),
        Field("season_end", "date", usual="seasonenddate", loose="enddate exitdate outdate"),
    ),
)
SALES = Layout(
    "sales",
    (
        Field(
            "date",
            "date",
            True,
            "salesdate saledate transactiondate businessdate tradingdate orderdate weekstart "
            "weekstarting weekstartdate weekbeginning weekcommencing weekof wc timestamp datetime",
            f"day week period periodstart periodend periodending {_WEEK_ENDING}",
        ),
        _STORE,
        _PRODUCT,
        Field(
            "units",
            "quantity",
            True,
            "unitssold qtysold quantitysold soldqty soldunits salesunits salesqty salesquantity "
            "unitsales netunits netqty netquantity itemssold netitemssold",
            "qty quantity sold",
        ),
        Field(
            "price",
            "money",
            usual="unitprice sellingprice saleprice salesprice sellprice averageprice avgprice "
            "netprice pricepaid priceperunit asp aur",
            loose="retailprice",
        ),
        Field(
            "revenue",
            "money",
            usual="netsales netrevenue salesvalue salesamount salesamt salesrevenue netamount "
            "netsalesvalue netsalesamount turnover takings",
            loose="amount spend linetotal totalrevenue",
        ),
        Field(
            "on_hand",
            "quantity",
            usual=f"{_CLOSING} remaininginventory",
            loose=_ON_HAND,
        ),
    ),
    others="covariates",
    either=("price", "revenue"),
)
INVENTORY = Layout(
    "inventory",
    (
        Field(
            "date",
            "date",
            True,
            "stockdate inventorydate snapshotdate asof asofdate countdate",
            f"day businessdate reportdate timestamp {_WEEK_ENDING}",
        ),
        _STORE,
        _PRODUCT,
        Field(
            "on_hand",
            "quantity",
            True,
            f"{_ON_HAND} openingstock",
            f"qty quantity units {_CLOSING}",
        ),
        Field(
            "price",
            "money",
            usual="currentprice ticketprice sellingprice shelfprice",
            loose="retailprice unitprice",
        ),
    ),
)
LAYOUTS = {layout.kind: layout for layout in (STORES, PRODUCTS, SALES, INVENTORY)}

# Rows whose sales are to be forecast: a sales file that states prices and need not state units.
PRICED = Layout(
    "sales",
    tuple(replace(f, needed=f.name in (*SALES.key, "price")) for f in SALES.fields),
    others="covariates",
)


@dataclass(frozen=True)
class Header:
    """A row of titles, `index` rows from the top, and the column that holds each field."""

    index: int
    titles: Sequence[str]
    positions: Mapping[str, int]
    rivals: Mapping[str, list[int]] = field(default_factory=dict)
    score: tuple[int, ...] = ()

    def title(self, name: str) -> str:
        return self.titles[self.positions[name]]

    def lacks(self, layout: Layout) -> list[str]:
        missing = [f.name for f in layout.fields if f.needed and f.name not in self.positions]
        if layout.either and not any(name in self.positions for name in layout.either):
            missing.append(" or ".join(layout.either))
        return missing


def find_header(rows: Sequence[Sequence[str]], layout: Layout, settings: InputSettings) -> Header:
    """The first row that names all that is needed, else the one that comes nearest."""
    mapping = settings.columns.get(layout.kind, {})
    best = Header(0, [], {})
    for index, row in enumerate(rows):
        header = _match(index, [title.strip() for title in row], rows[index + 1 :], layout, mapping)
        if header.score > best.score:
            best = header
        if len(best.positions) > 1 and not best.lacks(layout):
            break
    return best


def _match(
    index: int,
    titles: list[str],
    below: Sequence[Sequence[str]],
    layout: Layout,
    mapping: Mapping[str, str],
) -> Header:
    positions: dict[str, int] = {}
    rivals: dict[str, list[int]] = {}
    total = 0

    def claim(name: str, ranks: list[int], may_tie: bool = False) -> None:
        nonlocal total
        free = [0 if i in positions.values() else rank for i, rank in enumerate(ranks)]
        found = [i for i, rank in enumerate(free) if rank and rank == max(free)]
        if name == "date":  # of "Week" and "Week Ending", the one that holds dates
            found = [i for i in found if not _is_undated(i, below)] or found
        if found:
            positions[name] = found[0]
            total += max(free)
        if len(found) > 1 and not may_tie:
            rivals[name] = found

    for name, wanted in mapping.items():
        claim(name, [3 * (squeezed(t) == squeezed(wanted)) + (t == wanted) for t in titles])
    for known in layout.fields:
        # The mapping serves every file of its kind, and some may use the usual names.
        if known.name not in positions:
            claim(known.name, [known.rank(title) for title in titles], known.type == "text")
    # "Sales" is units to some retailers and money to others: it is whichever the file lacks.
    if layout.kind == "sales" and len(unnamed := {"units", "revenue"} - set(positions)) == 1:
        claim(
            unnamed.pop(), [int(re.fullmatch("(?i)(total.?)?sales", t) is not None) for t in titles]
        )
    words = sum(re.fullmatch(r"\D+", title) is not None for title in titles)
    return Header(index, titles, positions, rivals, (len(positions), total, words, any(titles)))


def require_fields(
    file: str, header: Header, layout: Layout, sample: Sequence[Sequence[str]]
) -> None:
    """Refuse a header that lacks a needed field or has two columns for one."""
    if not any(header.titles):
        raise InputError(f"{file} is empty. It needs at least a header row.")
    table = f"[input.columns.{layout.kind}]"
    for name, found in header.rivals.items():
        titles = " and ".join(f'"{header.titles[i]}"' for i in found)
        if header.titles[found[0]] == header.titles[found[1]]:
            raise InputError(f"{file}: {titles} could each be {name}. Remove or rename one.")
        raise InputError(
            f"{file}: {titles} could each be {name}. Remove or rename one, or choose under "
            f'{table} in the configuration: {name} = "{header.titles[found[0]]}".'
        )
    missing = header.lacks(layout)
    below = sample[header.index + 1 :]
    undated = "date" in header.positions and _is_undated(header.positions["date"], below)
    if not missing and not undated:
        return
    lines = [f"{file} cannot be read as {layout.kind}."]
    if missing:
        lines.append(f"It has no column for: {', '.join(missing)}.")
    if "units" in missing and "sales" in map(squeezed, header.titles):
        lines.append('"Sales" could be units or money; if it is units, map it: units = "Sales".')
    if "date" in missing and sum(bool(re.search(r"\d\d", t)) for t in header.titles) > 2:
        lines.append("If it has a column for each period, export it with a row for each instead.")
    if undated:
        lines.append(
            f'It has no dates: "{header.title("date")}" holds week or day numbers, and date must '
            "be a calendar date such as 2025-03-17."
        )
    meanings = {position: f" (read as {name})" for name, position in header.positions.items()}
    titles = ", ".join(
        f"{title[:40]!r}{meanings.get(i, '')}"
        for i, title in enumerate(header.titles[:30])
        if title
    )
    lines.append(f"Its header, taken to be row {header.index + 1}, has: {titles}.")
    if missing:
        lines.append(
            f"Add what is missing, or name its column under {table} in the configuration: "
            f'{missing[-1].split()[0]} = "its header".'
        )
    raise InputError("\n".join(lines))


def _is_undated(position: int, rows: Sequence[Sequence[str]]) -> bool:
    """Whether a column holds only the numbers of weeks, or the names of weekdays."""
    cells = [row[position].strip() for row in rows if len(row) > position]
    label = r"(?i)(w|wk|week)? ?\d{0,3}|20\d\d[0-5]\d|(mon|tue|wed|thu|fri|sat|sun)[a-z]*"
    return any(cells) and all(re.fullmatch(label, cell) for cell in cells)
