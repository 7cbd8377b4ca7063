"""Reading other systems' own exports, by rearranging each into the columns of a plain file."""

from collections.abc import Sequence

from flows.ingest.presets import shopify, square, woocommerce
from flows.ingest.presets.export import Export

EXPORTS = (*shopify.EXPORTS, *square.EXPORTS, *woocommerce.EXPORTS)


def recognise(titles: Sequence[str], preset: str | None = None) -> Export | None:
    """The export that has this header, among those of one preset or of all."""
    return next((e for e in EXPORTS if preset in (None, e.preset) and e.fits(titles)), None)


def suggestion(file: str, titles: Sequence[str]) -> str | None:
    if (export := recognise(titles)) is None:
        return None
    return (
        f"{file} looks like {export.description}. To read it unedited, set "
        f'preset = "{export.preset}" under [input].'
    )
