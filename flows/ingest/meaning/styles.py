"""Which rows of a products file are sizes of one style."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from core.demand.size_names import is_size
from core.planning.facts import name_some
from db.load import Stored
from flows.config.input import InputSettings
from flows.ingest.columns.rows import Rows
from flows.ingest.layouts import COLOUR, SIZE, squeezed
from flows.ingest.meaning.variants import (
    STYLE,
    column,
    is_keyed_by_style,
    joined,
    spelling,
    texts,
    variants_listed,
)

# In order of trust. Any of these may group something other than sizes.
_GROUPINGS = (
    r"style(no|nr|nbr|num|number|code|key|ref)|stylecolou?r(id|code)?|itemgroupid",
    r"(parent|master)(sku|id|product|item|code)?|(url)?handle|model(id|no|number|code)?",
    r"style(name)?",
)
_DISAGREEMENTS = {
    "list_price": "list prices, so that each price is planned as a style of its own",
    "season_start": "season starts, of which the earliest is used",
    "season_end": "season ends, of which the latest is used",
    "category": "categories, of which the commonest is used",
    "department": "departments, of which the commonest is used",
    "current_price": "current prices, of which the lowest is used",
}


@dataclass(frozen=True)
class Context:
    """What else tells how to read a products file: the load's other files, and what is stored."""

    history: Sequence[Rows]
    stored: Stored
    settings: InputSettings


def read_styles(rows: Rows, context: Context) -> list[tuple[str, str, str]] | None:
    """Settle the frame's `product_id`, `style_id` and `size`.

    For a file with a row for each style, this gives the sizes that the other files have: the
    style, and each size's product and name. `with_sizes` makes the rows.
    """
    frame, settings = rows.frame, context.settings
    table = pd.DataFrame(
        {
            "product": frame["product_id"].astype(object).fillna(""),
            "colour": texts(rows, column(rows, "colour", COLOUR)),
            "size": texts(rows, column(rows, "size", SIZE)),
        }
    )[rows.usable]
    table["colour"] = table["colour"].groupby(table["colour"].map(spelling)).transform("first")
    repeats = bool((table.drop_duplicates(["product", "size"])["product"].duplicated()).any())
    if settings.sizes == "summed":
        _store(rows, style_id=table["size"].iloc[:0], size=table["size"].iloc[:0])
    elif _has_no_skus(rows, table, context, repeats=repeats):
        return _name_the_sizes(rows, table, context)
    elif repeats:
        rows.frame = frame.drop(columns=["style_id", "size"], errors="ignore")
        rows.remarks.append(
            "Its sizes share an identifier, so they are loaded as one product. To plan by size, "
            'set sizes = "apart" under [input].'
        )
    else:
        _group_skus(rows, table, context)
    return None


def _has_no_skus(rows: Rows, table: pd.DataFrame, context: Context, *, repeats: bool) -> bool:
    """Whether the identifier is a style's, to which colour and size must be added.

    Under a plain `Style`, the first release added the sizes up. That stays so for products that
    are stored that way, and where the file does not list sizes or the other files lack them.
    """
    sized = [column(other, "size", SIZE) is not None for other in context.history]
    lists_sizes = bool((table["size"] != "").any())
    title = squeezed(rows.sheet.header.title("product_id"))
    named_only = title in ("product", "item", "article") and "style_id" in rows.frame and repeats
    stored = {p: style for p, (style, _) in context.stored.sizes.items() if style != p}
    if table["product"].isin(stored).any():
        return False
    styles = set(stored.values())
    pairs = zip(table["product"], table["colour"], strict=True)
    if not styles.isdisjoint(joined(*pair) for pair in pairs) and (
        is_keyed_by_style(rows) or repeats or not lists_sizes
    ):
        return True
    if context.settings.sizes == "apart":
        return repeats or (is_keyed_by_style(rows) if lists_sizes else any(sized))
    stored_whole = table["product"].isin(context.stored.list_prices).any()
    if stored_whole or not (is_keyed_by_style(rows) or named_only) or not all(sized):
        return False
    return repeats or (title != "style" and (lists_sizes or any(sized)))


def _name_the_sizes(
    rows: Rows, table: pd.DataFrame, context: Context
) -> list[tuple[str, str, str]] | None:
    code = table["product"]
    if "style_id" in rows.frame and not is_keyed_by_style(rows):
        code = texts(rows, column(rows, "style_id", STYLE))[table.index]
    style = code.combine(table["colour"], joined).where(code != "", "")
    if colour := column(rows, "colour", COLOUR):
        rows.readings[colour[0]] = "with the style, makes style_id"
    if (table["size"] != "").any():
        ids = style.combine(table["size"], joined).where(code != "", "")
        _store(rows, product_id=ids, style_id=style, size=table["size"])
        rows.remarks.append(
            f"It has no SKU, so each product is named for its style and size: {ids.iloc[0]}."
        )
        return None

    _store(rows, product_id=style, style_id=style, size=table["size"])
    sizes: dict[str, dict[str, tuple[str, str]]] = defaultdict(dict)
    for product, (name, size) in context.stored.sizes.items():
        sizes[name][spelling(size)] = product, size
    wanted = set(style)
    for listed in filter(None, map(variants_listed, context.history)):
        for product, _, shade, size in listed[0].itertuples(index=False):
            name = joined(product, shade) if joined(product, shade) in wanted else product
            sizes[name].setdefault(spelling(size), (joined(name, size), size))
    rows.remarks.append("It has a row for each style. The sizes are those of the sales and stock.")
    return [(name, *size) for name in wanted for size in sizes[name].values()]


def with_sizes(products: pd.DataFrame, sizes: Sequence[tuple[str, str, str]]) -> pd.DataFrame:
    """A row for each size, from a row for each style. A style with no known size keeps its row."""
    listed = pd.DataFrame(sizes, columns=["style_id", "sku", "size"], dtype="str")
    rows = products.drop(columns="size").astype({"style_id": "str"}).merge(listed, how="left")
    rows["product_id"] = rows.pop("sku").fillna(rows["style_id"])
    rows["size"] = rows["size"].mask(rows["size"] == "")
    return rows.astype(dict.fromkeys(("product_id", "style_id", "size"), "category"))


def _group_skus(rows: Rows, table: pd.DataFrame, context: Context) -> None:
    """`style_id` is believed. A column with another title must show that it groups sizes."""
    if "size" not in rows.frame:
        endings = table["product"].str.extract(r".[-_ /]([^-_ /]+)$")[0].fillna("")
        table["size"] = endings.where(endings.map(is_size).astype(bool), "")
    if "style_id" in rows.frame:
        code = texts(rows, column(rows, "style_id", STYLE))[table.index]
        repeated = table.assign(code=code).duplicated(["code", "size"])
        style = _by_colour(code, table, context, repeated.groupby(code).transform("any"))
        _store(rows, style_id=style)
        if "size" in rows.frame or (table["size"] != "").any():
            _store(rows, size=table["size"].where((style != "") | ("size" in rows.frame), ""))
        return
    stored = {style for style, _ in context.stored.sizes.values()}
    refused = []
    for position, cells in (found for t in _GROUPINGS for found in rows.titled(t).items()):
        code = texts(rows, (position, cells))[table.index]
        style = _by_colour(code, table, context, code != "").where(table["size"] != "", "")
        several = style[(style != "") & style.duplicated(keep=False)]
        alike = _look_like_sizes(rows, table.assign(code=code, style=style).loc[several.index])
        title = rows.sheet.header.titles[position]
        if 2 * alike.sum() > len(alike) or (alike.empty and not stored.isdisjoint(style)):
            style[alike.index[~alike]] = ""
            _store(rows, style_id=style, size=table["size"])
            rows.readings[position] = "style_id, as text"
            rows.remarks.append(f'"{title}" is taken as style_id, since it groups sizes.')
            rows.count(f'Products left alone, whose "{title}" groups more than sizes', ~alike)
            return
        if code[code != ""].duplicated().any() and position not in rows.readings:
            refused.append(title)
    rows.remarks += [
        f'"{title}" is not taken as style_id, since its groups do not look like sizes of one '
        f'article. If they are, set style_id = "{title}" under [input.columns.products].'
        for title in refused[:1]
    ]


def _by_colour(
    code: "pd.Series[str]", table: pd.DataFrame, context: Context, may_split: "pd.Series[bool]"
) -> "pd.Series[str]":
    """Each colour is a style of its own where a code has several, here or among stored products."""
    coloured = code.combine(table["colour"], joined)
    listed = set(table["product"])
    others = {place for product, place in context.stored.sizes.items() if product not in listed}
    taken = pd.Series(
        [place in others for place in zip(code, table["size"], strict=True)], code.index
    )
    split = (table["colour"].groupby(code).transform("nunique") > 1) & may_split
    split |= taken.astype(bool).groupby(code).transform("any")
    split |= coloured.isin({style for style, _ in context.stored.sizes.values()})
    return code.mask(split & (code != ""), coloured)


def _look_like_sizes(rows: Rows, table: pd.DataFrame) -> "pd.Series[bool]":
    """Whether each row's group has no size twice, and is one article by SKU, name or price."""
    if table.empty:
        return table["style"] != ""
    frame, style = rows.frame.loc[table.index], table["style"]

    def same(values: pd.Series) -> "pd.Series[bool]":
        return values.groupby(style).transform("nunique").astype(int) <= 1

    def everywhere(flags: "pd.Series[bool]") -> "pd.Series[bool]":
        return flags.astype(bool).groupby(style).transform("all")

    coded = everywhere(table["product"].combine(table["code"], str.startswith))
    by_sku = coded | same(table["product"].combine(table["size"], _without_size))
    if "size" not in frame:  # read from the SKU, where a serial number would pass for a size
        by_sku &= everywhere(~table["size"].str.fullmatch(r"0\d+|\d{3,}"))
        by_sku &= same(frame["list_price"]) & (coded | everywhere(table["size"].str.isalpha()))
    by_price = same(frame["list_price"]) & same(frame.get("category", style))
    if "name" in frame:
        names = frame["name"].astype(object).fillna("").combine(table["size"], _without_size)
        article = same(names) | (coded & by_sku & by_price)
    else:
        many = style.groupby(style).transform("size") > 2
        like_a_code = table["code"].str.contains(r"\d") | table["code"].str.isupper()
        article = by_sku | (by_price & (many | like_a_code) & ("size" in frame))
    return everywhere(~table.duplicated(["style", "size"])) & article


def _without_size(text: str, size: str) -> str:
    words = re.findall(r"[^\W_]+", text.casefold())
    own = re.findall(r"[^\W_]+", size.casefold())
    return " ".join(w for w in words if w not in own and not (w.isalpha() and is_size(w)))


def _store(rows: Rows, **columns: "pd.Series[str]") -> None:
    for name, values in columns.items():
        stated = values[values != ""].astype("str")
        rows.frame[name] = stated.reindex(rows.frame.index).astype("category")


def describe_styles(rows: Rows, products: pd.DataFrame) -> None:
    """Say how many styles there are, and what becomes of sizes that disagree."""
    if "style_id" not in products:
        return
    styles = products.groupby("style_id", observed=True)
    counts = styles.size()
    if (several := counts[counts > 1]).empty:
        return
    rows.remarks.append(
        f"Styles whose sizes will share a price: {len(several):,}, with {several.sum():,} products."
    )
    for name, treatment in _DISAGREEMENTS.items():
        if name in products:
            values = styles[name].nunique(dropna=name != "current_price")
            if differing := name_some(values.index[np.asarray(values > 1)]):
                rows.remarks.append(f"Styles whose sizes have different {treatment}: {differing}.")
    if "size" in products:
        named = products.dropna(subset=["style_id", "size"])
        if twice := name_some(named["style_id"][named.duplicated(["style_id", "size"])].unique()):
            rows.remarks.append(
                f"Styles with a size twice, whose products are each planned as a size: {twice}. "
                "If they are colours, add a colour column."
            )
