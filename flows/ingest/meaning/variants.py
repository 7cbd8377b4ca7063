"""Sizes and colours in sales, stock and delivery files: finding the product that a row means."""

import re

import numpy as np
import pandas as pd

from flows.config.input import InputSettings
from flows.ingest.columns.rows import Rows
from flows.ingest.formats.sheet import Cells
from flows.ingest.layouts import COLOUR, SIZE, STYLE_CODE, squeezed
from flows.ingest.meaning.records import Known

STYLE = "|".join(["style", *STYLE_CODE.split()])


def column(rows: Rows, name: str, titles: str) -> tuple[int, Cells] | None:
    """The position and cells of the field `name`, or else of the first column so titled."""
    if name in rows.sheet.header.positions:
        return rows.sheet.header.positions[name], rows.cells(name)
    return next(iter(rows.titled(titles).items()), None)


def texts(rows: Rows, found: tuple[int, Cells] | None) -> "pd.Series[str]":
    """A column's text in each row; empty for no value, or if there is no such column."""
    cells = found[1] if found else Cells.repeating("", len(rows.frame))
    return pd.Series(np.where(cells.where(cells.no_value()), "", cells.by_row()), dtype=object)


def joined(*parts: str) -> str:
    """An identifier such as COAT-Navy-M."""
    return "-".join(filter(None, parts))


def is_keyed_by_style(rows: Rows) -> bool:
    return re.fullmatch(STYLE, squeezed(rows.sheet.header.title("product_id"))) is not None


def variants_listed(rows: Rows) -> tuple[pd.DataFrame, np.ndarray] | None:
    """The distinct `product`, `style`, `colour` and `size`, and which each row has.

    None if the file has no sizes. With no column of styles, the style is the product.
    """
    if (size := column(rows, "size", SIZE)) is None:
        return None
    product = rows.cells("product_id")
    style, colour = column(rows, "style_id", STYLE), column(rows, "colour", COLOUR)
    none = Cells.repeating("", len(rows.frame))
    found = {
        "product": product,
        "style": style[1] if style else product,
        "colour": colour[1] if colour else none,
        "size": size[1],
    }
    numbers = pd.DataFrame({name: cells.codes for name, cells in found.items()})
    which = numbers.groupby(list(found), sort=False).ngroup().to_numpy()
    first = np.unique(which, return_index=True)[1]
    distinct = {name: cells.take(first) for name, cells in found.items()}
    for name in ("colour", "size"):
        cells = distinct[name]
        distinct[name] = Cells.holding(np.where(cells.where(cells.no_value()), "", cells.by_row()))
    return pd.DataFrame({n: cells.by_row() for n, cells in distinct.items()}, dtype=object), which


def match_sizes(rows: Rows, known: Known, settings: InputSettings) -> None:
    """Give a row that names a style, a colour and a size the product that the catalogue has."""
    by_size = {(style, size.casefold()): product for product, (style, size) in known.sizes.items()}
    styles = {style for style, _ in by_size}
    if (listed := variants_listed(rows)) is None:
        unsized = rows.frame["product_id"].isin(styles.difference(known.products))
        rows.reject(unsized, "That is a style. Add a column with each row's size.", "product_id")
        return
    variants, which = listed
    alone = variants["colour"].where(rows.usable[np.unique(which, return_index=True)[1]])
    alone = alone.groupby(variants["style"]).transform("nunique") <= 1
    own, products, lacking = variants["product"].to_numpy(), [], []
    for product, style, colour, size, one_colour in zip(
        own, *(variants[name] for name in ("style", "colour", "size")), alone, strict=True
    ):
        # A catalogue with one colour of a style does not add it to the style's name.
        names = [joined(code, colour) for code in (product, style)] + [product, style] * one_colour
        matches = (by_size.get((name, size.casefold())) for name in names)
        found = product if product in known.sizes else next(filter(None, matches), product)
        if product in known.list_prices and product not in styles and names[0] not in styles:
            found = product
        products.append(found)
        lacking.append(found not in known.list_prices and not styles.isdisjoint(names))
    ids = np.array(products, object)
    if (ids != own).any():
        distinct = pd.Categorical(pd.Series(ids, dtype="str").where(ids != ""))
        rows.frame["product_id"] = distinct.take(which)
        for part in (column(rows, "size", SIZE), column(rows, "colour", COLOUR)):
            if part:
                rows.readings[part[0]] = "with the style, finds the product"
    advice = "The products have this style, but not in this row's size."
    rows.reject(np.array(lacking, bool)[which], advice, "product_id")

    sizes = variants["size"].groupby(ids).nunique()
    summed = sizes.index[sizes > 1].intersection(pd.Index(known.products, dtype=object))
    if len(summed) and settings.sizes is None:
        rows.remarks.append(
            f"Products whose sizes were added together: {len(summed):,}. To plan by size, set "
            'sizes = "apart" under [input], and load the products, sales and stock again together.'
        )
