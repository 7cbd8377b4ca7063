"""How two configurations differ: in words, and as lines for the configuration file."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from core.planning.house_rules import HouseRules
from flows.config import Config
from sellthrough.workbench.settings_form import SECTIONS, KeyPath, as_text, dotted, words_for

_ABSENT = object()


@dataclass(frozen=True)
class Change:
    path: KeyPath
    before: Any
    after: Any

    @property
    def label(self) -> str:
        if len(self.path) == 3:  # a named entry of a table, and not a key
            return dotted(self.path)
        label = words_for(".".join((*self.path[:-1][:1], self.path[-1]))).label
        return f"{label}, for {self.path[2]}" if len(self.path) > 3 else label

    @property
    def texts(self) -> list[str]:
        values = (self.before, self.after)
        return ["not set" if value is _ABSENT else as_text(value) or "none" for value in values]


def changes(before: Config, after: Config) -> list[Change]:
    """Of the settings that the what-if form offers."""
    old, new = dict(_stated(before)), dict(_stated(after))
    paths = sorted(old.keys() | new.keys(), key=lambda path: (path[:-1], path[-1]))
    found = (Change(path, old.get(path, _ABSENT), new.get(path, _ABSENT)) for path in paths)
    return [change for change in found if change.before != change.after]


def as_toml(found: list[Change]) -> str:
    lines = []
    for heading, entries in groupby(found, lambda change: change.path[:-1]):
        lines += ["", f"[{dotted(heading)}]"] if heading else []
        for change in entries:
            key = change.path[-1] if len(change.path) != 3 else json.dumps(change.path[-1])
            value = False if change.after is None else change.after
            if change.after is _ABSENT:
                lines.append(f"# remove {key}")
            else:
                lines.append(f"{key} = {json.dumps(value, ensure_ascii=False)}")
    return "\n".join(lines).strip()


def _stated(config: Config) -> Iterator[tuple[KeyPath, Any]]:
    """With the chain's default rules filled in, so that stating a default is no change."""
    settings = config.model_dump(mode="json", include={"policy", *SECTIONS})
    defaults = HouseRules().model_dump(mode="json")
    if settings["rules"].get("price_points"):
        del defaults["discounts"]
    settings["rules"] = defaults | settings["rules"]
    for path, value in _leaves(settings, ()):
        # Only in a category's or a product's rules does None say something: it lifts the rule.
        if value is not None or (path[0] == "rules" and len(path) > 2):
            yield path, value


def _leaves(table: dict[str, Any], path: KeyPath) -> Iterator[tuple[KeyPath, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _leaves(value, (*path, key))
        else:
            yield (*path, key), value
