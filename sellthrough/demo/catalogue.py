"""The demo's invented stores and products, with the demand that the fit has to discover."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

SEASON_WEEKS = 16

_REGIONS = ("North", "Central", "South")
_PLACES = (
    "Harbour Front", "Market Square", "Lakeside", "Old Town", "Central Station", "Palm Court",
    "Mill Lane", "Riverside", "Bay Gardens", "Hill Park", "Castle Gate", "Airport",
)  # fmt: skip
# Format: shoppers, and what they will pay, against the chain's average.
_FORMATS = {"flagship": (1.7, 1.07), "mall": (1.0, 1.0), "high street": (0.7, 0.98)}
_FORMAT_MIX = ("flagship", "mall", "high street", "mall")
_COLOURS = ("Navy", "Sand", "Olive", "Rust", "Black", "Ivory", "Plum", "Slate", "Teal", "Ochre")


@dataclass(frozen=True)
class _Category:
    name: str
    styles: tuple[str, ...]
    list_prices: tuple[int, ...]
    shape: float
    scale_over_list: float
    fade_per_week: float


_CATEGORIES = (
    _Category("Dresses", ("wrap dress", "tea dress", "midi dress"), (69, 89, 119), 2.6, 1.0, 0.05),
    _Category("Knitwear", ("cardigan", "crew neck", "roll neck"), (49, 59, 79), 2.3, 1.02, 0.035),
    _Category("Jackets", ("field jacket", "blazer", "parka"), (129, 159, 199), 3.0, 1.02, 0.03),
    _Category("Trousers", ("chinos", "wide legs", "cords"), (49, 69, 79), 2.2, 1.08, 0.025),
    _Category("Shirts", ("oxford", "linen shirt", "overshirt"), (35, 45, 55), 2.0, 0.98, 0.04),
)  # fmt: skip


@dataclass(frozen=True)
class DemoStore:
    store_id: str
    name: str
    region: str
    format: str
    traffic: float
    affluence: float


@dataclass(frozen=True)
class DemoProduct:
    product_id: str
    name: str
    category: str
    list_price: float
    season_start: date
    arrival_rate: float
    shape: float
    scale: float
    fade_per_week: float
    style: tuple[str, ...] = ()
    """The style's identifier and the size, if it is one size of a style."""

    @property
    def department(self) -> str:
        return "Womenswear" if self.category in ("Dresses", "Knitwear") else "Menswear"

    @property
    def season_end(self) -> date:
        return self.season_start + timedelta(weeks=SEASON_WEEKS, days=-1)


def invent_stores(count: int, rng: np.random.Generator) -> list[DemoStore]:
    stores = []
    for index in range(count):
        lap, place = divmod(index, len(_PLACES))
        store_format = _FORMAT_MIX[index % len(_FORMAT_MIX)]
        traffic, affluence = _FORMATS[store_format]
        stores.append(
            DemoStore(
                store_id=f"S{index + 1:03}",
                name=_PLACES[place] + (f" {lap + 1}" if lap else ""),
                region=_REGIONS[index % len(_REGIONS)],
                format=store_format,
                traffic=traffic * rng.lognormal(0, 0.15),
                affluence=affluence * rng.lognormal(0, 0.02),
            )
        )
    return stores


def invent_products(
    prefix: str, count: int, season_start: date, rng: np.random.Generator
) -> list[DemoProduct]:
    """One delivery of `count` products, dealt round the categories."""
    colours = rng.permutation(_COLOURS)
    products = []
    for index in range(count):
        lap, position = divmod(index, len(_CATEGORIES))
        category = _CATEGORIES[position]
        style = lap % len(category.styles)
        list_price = float(category.list_prices[style])
        products.append(
            DemoProduct(
                product_id=f"{prefix}-{index + 1:03}",
                name=f"{colours[(lap + 3 * position) % len(colours)]} {category.styles[style]}",
                category=category.name,
                list_price=list_price,
                season_start=season_start,
                arrival_rate=9.0 * rng.lognormal(0, 0.35),
                shape=category.shape * rng.lognormal(0, 0.06),
                scale=list_price * category.scale_over_list * rng.lognormal(0, 0.04),
                fade_per_week=category.fade_per_week * rng.lognormal(0, 0.15),
            )
        )
    return products
