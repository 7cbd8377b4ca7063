"""The columns of each kind of file, and their usual names."""

import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Literal

from flows.config.input import FileKind

Type = Literal["identifier", "text", "date", "quantity", "money"]

_CURRENCY = re.compile(r"[$€£¥₹]|(?<![a-z])(usd|eur|gbp|chf|sek|nok|dkk|pln|cad|aud|jpy|inr)\b")
_DATE_PATTERN = re.compile(r"\(\s*[dmy]+([-/.][dmy]+){2}\s*\)")


@dataclass(frozen=True)
class Field:
    """A column. Its own name outranks its `usual`, `loose` and `rare` names, in that order.

    A `lenient` field never costs a row or a file: of two such columns the first is read, and a
    cell that cannot be read is blank.
    """

    name: str
    type: Type
    needed: bool = False
    usual: str = ""
    loose: str = ""
    rare: str = ""
    lenient: bool = False

    def rank(self, title: str) -> int:
        """How surely a title means this field: 0 for not at all."""
        text = unicodedata.normalize("NFKC", title).casefold().replace("_", " ")
        text, currencies = _CURRENCY.subn("", _DATE_PATTERN.sub("", text))
        if currencies and self.type != "money":
            return 0
        key = squeezed(text)
        if key == "sales" and currencies:
            key = "netsales"
        ranks = (self.rare.split(), self.loose.split(), self.usual.split(), [squeezed(self.name)])
        return max((rank for rank, names in enumerate(ranks, 1) if key in names), default=0)


def currency_in(title: str) -> str | None:
    """The sign or code in a title such as Net Sales (EUR)."""
    found = _CURRENCY.search(title.casefold().replace("_", " "))
    return found[0].upper() if found else None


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
_WEEK_LABEL = "fw wk weekno weeknumber yearweek isoweek " + " ".join(
    calendar + week
    for calendar in ("fiscal", "fisc", "fy", "retail", "trading", "financial", "fin", "merch")
    for week in ("week", "wk", "yearweek", "weekno", "weeknumber")
)
COMPARE_AT = "compareatprice variantcompareatprice compareprice"
GROSS_SALES = (
    "grosssales grossrevenue grossamount grossvalue grosssalesvalue grosssalesamount gross "
    "salesbeforediscount salesbeforediscounts"
)
TICKET_PRICE = "ticketprice ticket shelfprice tagprice currentprice grossprice pricebeforediscount"
_TAX_SIDES = [
    side + tax for side in ("ex", "excl", "exc", "inc", "incl") for tax in ("vat", "tax", "gst")
]
TAXED_SALES = " ".join(
    sales + side
    for sales in ("sales", "netsales", "revenue", "amount", "total")
    for side in _TAX_SIDES
)
_PLACES = ("store", "location", "shop", "branch", "site", "outlet")
_STORE = Field("store_id", "identifier", True, _numbered(*_PLACES, "loc"), " ".join(_PLACES))
STYLE_CODE = f"{_numbered('style')} styleref"
# Patterns for whole titles, without their case, spacing or punctuation.
SIZE = (
    r"(product|item|variant|shoe|clothing|uk|us|eu)?size(name|code|id|no|label|desc|description)?"
    r"|grösse|groesse|taille|talla|taglia|maat"
)
COLOUR = r"(product|item|variant)?colou?r(way)?(name|code|id|no|desc|description)?|farbe|couleur"
DUE_DATE = (
    "eta due duedate dueon deliverydate arrivaldate arrival arriveson expected expecteddate "
    "expectedon expectedarrival expectedarrivaldate expecteddelivery expecteddeliverydate"
)
_PRODUCT = Field(
    "product_id",
    "identifier",
    True,
    "sku variantsku productvariantsku itemsku productsku "
    + _numbered("product", "item", "article", "sku", "prod"),
    "product item article upc ean gtin barcode style",
    STYLE_CODE,
)
_ON_HAND = (
    "stock soh stockonhand qtyonhand quantityonhand unitsonhand onhandqty onhandunits "
    "onhandquantity inventory stocklevel stockqty stockunits inventorylevel unitsinstock "
    "ohunits ohqty"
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

    def without_need_of(self, *names: str) -> "Layout":
        fields = tuple(replace(f, needed=False) if f.name in names else f for f in self.fields)
        return replace(self, fields=fields)

    @property
    def key(self) -> list[str]:
        return [f.name for f in self.fields if f.needed and f.type in ("identifier", "date")]


STORES = Layout(
    "stores",
    (
        replace(_STORE, loose=_STORE.loose + " id"),
        Field("name", "text", usual=" ".join(f"{p}name" for p in _PLACES), loose=_STORE.loose),
        Field("region", "text", usual="regionname storeregion salesregion"),
        Field(
            "closed_on",
            "date",
            usual="closedate closeddate closingdate closuredate dateclosed storeclosedate "
            "storeclosingdate closedfrom closedat closeson dateofclosure",
            lenient=True,
        ),
        Field(
            "fulfilled_from",
            "text",
            usual="fulfilledby fulfilsfrom fulfillsfrom shipsfrom shipfrom shippedfrom "
            + " ".join(
                f"{fulfilment}{place}"
                for fulfilment in ("fulfilment", "fulfillment")
                for place in ("location", "store", "warehouse", "centre", "center", "site")
            ),
            lenient=True,
        ),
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
        Field(
            "category",
            "text",
            usual="productcategory categoryname",
            loose="department dept",  # in a file with no category column
            rare="categories reportingcategory",
        ),
        Field(
            "department",
            "text",
            usual="dept departmentname deptname productdepartment",
            rare=_numbered("department", "dept"),
        ),
        Field(
            "list_price",
            "money",
            True,
            f"fullprice regularprice originalprice baseprice rrp msrp {COMPARE_AT}",
            "price retailprice ticketprice unitprice",
            "variantprice wasprice",
        ),
        Field(
            "current_price",
            "money",
            usual="saleprice specialprice nowprice markdownprice clearanceprice",
            loose="price variantprice sellingprice ticketprice",
            lenient=True,
        ),
        Field(
            "unit_cost",
            "money",
            usual="cost costprice costperunit",
            rare="costperitem defaultunitcost costofgoods",
        ),
        Field("salvage_value", "money", usual="salvage salvageprice residualvalue"),
        Field("season_start", "date", usual="seasonstartdate", loose="startdate launchdate"),
        Field("season_end", "date", usual="seasonenddate", loose="enddate exitdate outdate"),
        Field("style_id", "text"),
        Field(
            "size",
            "text",
            usual="sizename sizelabel sizedescription productsize itemsize variantsize shoesize",
            loose="uksize ussize eusize grösse groesse taille talla taglia maat",
            rare="sizecode sizeid sizeno sizedesc clothingsize",
        ),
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
            f"{_WEEK_LABEL} postingdate",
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
            "qtyordered quantityordered",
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
            f"{_WEEK_LABEL} countedat datetime snapshottime",
        ),
        _STORE,
        _PRODUCT,
        Field(
            "on_hand",
            "quantity",
            True,
            f"{_ON_HAND} openingstock",
            f"qty quantity units {_CLOSING}",
            "onhandcurrent available availableqty qtyavailable quantityavailable availablestock",
        ),
        Field(
            "price",
            "money",
            usual="currentprice ticketprice sellingprice shelfprice currentretail",
            loose="retailprice unitprice",
        ),
    ),
)
_RECEIVERS = [f"{to}{place}" for to in ("to", "destination", "receiving") for place in _PLACES]
_SENDERS = [f"{out}{place}" for out in ("from", "source", "sending", "origin") for place in _PLACES]
DELIVERIES = Layout(
    "deliveries",
    (
        Field(
            "date",
            "date",
            True,
            "receiveddate receiptdate datereceived receivedon deliveredon",
            DUE_DATE,
            "day",
        ),
        replace(
            _STORE,
            usual=f"{_STORE.usual} {_numbered(*_RECEIVERS)} {' '.join(_RECEIVERS)} "
            "to destination shipto",
        ),
        _PRODUCT,
        Field(
            "units",
            "quantity",
            True,
            "qty quantity qtyreceived quantityreceived receivedqty unitsreceived",
            "qtyshipped quantityshipped shippedqty unitsshipped qtysent unitssent qtydue unitsdue",
            "qtyordered quantityordered orderedqty orderqty unitsordered onorder intransit",
        ),
        Field(
            "from_store_id",
            "text",
            usual=f"{_numbered(*_SENDERS)} {' '.join(_SENDERS)}",
            loose="from source origin sender shipfrom shippedfrom fromwarehouse",
        ),
        Field(
            "sent_on",
            "date",
            usual="sentdate datesent shipdate shippeddate shippedon dispatchdate despatchdate",
        ),
    ),
)
LAYOUTS = {layout.kind: layout for layout in (STORES, PRODUCTS, SALES, INVENTORY, DELIVERIES)}

# Titles that serve in a sales file only if it has no other for a price or for revenue.
LAST_RESORTS = (
    Field("revenue", "money", usual=TAXED_SALES, loose=GROSS_SALES),
    Field("price", "money", usual=TICKET_PRICE),
    Field("price", "money", usual=" ".join(f"price{s} unitprice{s}" for s in _TAX_SIDES)),
    Field(
        "revenue",
        "money",
        usual="lineamount linevalue netvalue nettotal extendedprice extendedamount extprice",
        loose="total totalamount totalprice",
        rare="subtotal",
    ),
)

# Rows whose sales are to be forecast: a sales file that states prices and need not state units.
PRICED = Layout(
    "sales",
    tuple(replace(f, needed=f.name in (*SALES.key, "price")) for f in SALES.fields),
    others="covariates",
)
