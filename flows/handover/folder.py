"""Putting a handover's files in the place of the last one's, and harming nothing else.

A hidden file in the folder lists what was written, with digests. Only a file that is still exactly
as listed is ever deleted.
"""

import hashlib
import itertools
import json
from pathlib import Path

from flows.handover.files import BY_STORE, PACKING_LISTS

_LISTING = ".sellthrough-handover.json"


def replace_files(draft: Path, folder: Path) -> list[tuple[str, str]]:
    """Move the files from `draft`. Gives the old and new name of each that had to be set aside:
    one that someone has edited, or one of their own that has a name which is needed.

    The chain's files, at the top, have fixed names and are simply written over.
    """
    parts = (BY_STORE, PACKING_LISTS)
    new = {f"{part}/{p.name}": _digest(p) for part in parts for p in (draft / part).iterdir()}
    ours, set_aside = _listed(folder), []
    for part in parts:
        (folder / part).mkdir(exist_ok=True)
        for path in sorted((folder / part).iterdir()):
            name = f"{part}/{path.name}"
            if name in ours and path.is_file() and ours[name] == _digest(path):
                path.unlink()
            elif name in ours or (draft / name).exists():
                set_aside.append((name, _set_aside(path).name))
    (draft / _LISTING).write_text(json.dumps(new, indent=1), encoding="utf-8")
    for name in [*(path.name for path in draft.iterdir() if path.is_file()), *new]:
        (draft / name).replace(folder / name)
    return set_aside


def _listed(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / _LISTING).read_text(encoding="utf-8")))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _set_aside(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.old{n if n > 1 else ''}") for n in itertools.count(1))
    return path.rename(next(name for name in names if not name.exists()))
