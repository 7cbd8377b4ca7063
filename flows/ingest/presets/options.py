"""Finding styles and sizes among a web shop's or a till's variant options."""

import re
from collections.abc import Iterable, Sequence

from core.demand.size_names import is_size
from flows.ingest.formats.sheet import Cells
from flows.ingest.layouts import SIZE, squeezed
from flows.ingest.meaning.variants import joined
from flows.ingest.presets.export import Column

Option = tuple[str, str]  # its name, which may be blank, and its value


def styles_and_sizes(
    parents: Iterable[str], options: Iterable[Sequence[Option]]
) -> dict[str, Column]:
    """A style is a parent with all its options but the size. A variant with no size has none."""
    styles, sizes = [], []
    for parent, chosen in zip(parents, options, strict=True):
        values = [value for _, value in chosen]
        at = next((i for i, option in enumerate(chosen) if parent and _is_a_size(*option)), None)
        sizes.append("" if at is None else values.pop(at))
        styles.append("" if at is None else joined(parent, *values))
    if not any(sizes):
        return {}
    return {"style_id": ("Style", Cells.holding(styles)), "size": ("Size", Cells.holding(sizes))}


def _is_a_size(name: str, value: str) -> bool:
    if name:
        return bool(value and re.fullmatch(SIZE, squeezed(name.removeprefix("pa_"))))
    return is_size(value)
