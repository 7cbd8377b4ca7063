"""Sizes and colours in sales, stock and delivery files: finding the product that a row means."""

import re
import unicodedata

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


def spelling(text: str) -> str:
    """Alike for the ways to write one colour or size: NAVY and Navy, 8,5 and 8.5, 10.0 and 10."""
    text = unicodedata.normalize("NFKC", text).casefold()
    if re.fullmatch(r"\d+[.,]\d+", text):
        return text.replace(",", ".").rstrip("0").removesuffix(".")
    return text


class _Finder:
    """The catalogue's products by style and size. A pair that two products share finds neither."""

    def __init__(self, known: Known) -> None:
        self._known = known
        self._products: dict[tuple[str, str], str | None] = {}
        for product, (style, size) in known.sizes.items():
            key = spelling(style), spelling(size)
            self._products[key] = None if key in self._products else product
        self._styles = {style for style, _ in self._products}
        # Such as COAT, of COAT-Navy.
        self._codes = {s[: dash.start()] for s in self._styles for dash in re.finditer("-", s)}

    def find(self, product: str, style: str, colour: str, size: str, one_colour: bool) -> str:
        """A catalogue with only one colour of a style may not have added it to the name."""
        own = [joined(product, colour), *[product] * one_colour]
        if product in self._known.sizes:
            return product
        if product not in self._known.list_prices:
            own += [joined(style, colour), *[style] * one_colour]
        found = (self._products.get((spelling(name), spelling(size))) for name in own)
        return next(filter(None, found), product)

    def is_style(self, code: str) -> bool:
        name = spelling(code)
        return code not in self._known.list_prices and (name in self._styles or name in self._codes)


def match_sizes(rows: Rows, known: Known, settings: InputSettings) -> None:
    """Give a row that names a style, a colour and a size the product that the catalogue has."""
    if (listed := variants_listed(rows)) is None:
        unknown = rows.frame["product_id"].cat.categories.difference(known.products)
        if len(unknown) and known.sizes:
            styles = rows.frame["product_id"].isin(list(filter(_Finder(known).is_style, unknown)))
            rows.reject(styles, "That is a style. Add a column with each row's size.", "product_id")
        return
    finder, (variants, which) = _Finder(known), listed
    colours = variants["colour"].map(spelling).groupby(variants["style"]).transform("nunique")
    lines = variants.assign(one_colour=colours <= 1).to_numpy().tolist()
    ids = np.array([finder.find(*line) for line in lines], object)
    if (ids != variants["product"].to_numpy()).any():
        distinct = pd.Categorical(pd.Series(ids, dtype="str").where(ids != ""))
        rows.frame["product_id"] = distinct.take(which)
        for part in (column(rows, "size", SIZE), column(rows, "colour", COLOUR)):
            if part:
                rows.readings[part[0]] = "with the style, finds the product"
    lacking = np.array([finder.is_style(found) for found in ids], bool)[which]
    advice = "The products have this style, but not in this row's colour and size."
    rows.reject(lacking, advice, "product_id")

    sizes = variants["size"].groupby(ids).nunique()
    summed = sizes.index[sizes > 1].intersection(pd.Index(known.products, dtype=object))
    if len(summed) and settings.sizes is None:
        rows.remarks.append(
            f"Products whose sizes were added together: {len(summed):,}. To plan by size, set "
            'sizes = "apart" under [input], and load the products, sales and stock again together.'
        )
