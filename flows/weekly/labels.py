"""What a style is called in summaries, checks and reports."""

from collections import Counter

from core.demand import Catalogue


def style_labels(catalogue: Catalogue) -> dict[int, str]:
    """By each style's first product. A product with no style has none, and goes by its id.

    A label is the style's id. The sizes are added where that alone would stand for two plans: its
    sizes have different list prices, or a product with no style has the same id.
    """
    if not (style_ids := catalogue.style_ids):
        return {}
    uses = Counter(style_ids[s[0]] or catalogue.product_ids[s[0]] for s in catalogue.styles)
    labels = {}
    for style in catalogue.styles:
        if style_id := style_ids[style[0]]:
            sizes = ", ".join(map(catalogue.size_name, style))
            labels[style[0]] = style_id if uses[style_id] == 1 else f"{style_id} ({sizes})"
    return labels
