"""File names for stores, whose ids may be any text."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Collection

_MOST_BYTES = 80  # a packing list's name holds two, and file systems allow 255
_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def file_names(store_ids: Collection[str]) -> dict[str, str]:
    """Names that any system accepts, and that differ even where case is ignored."""
    plain = {store_id: _plain(store_id) for store_id in store_ids}
    uses = Counter(name.casefold() for name in plain.values())
    return {
        store_id: name
        if name and uses[name.casefold()] == 1 and not _RESERVED_ON_WINDOWS.fullmatch(name)
        else f"{name or 'store'}~{hashlib.sha256(store_id.encode()).hexdigest()[:8]}"
        for store_id, name in plain.items()
    }


def _plain(text: str) -> str:
    """Letters, digits and underscores, with a hyphen for each stretch of anything else."""
    name = re.sub(r"\W+", "-", unicodedata.normalize("NFKC", text)).strip("-")
    return name.encode()[:_MOST_BYTES].decode(errors="ignore")
