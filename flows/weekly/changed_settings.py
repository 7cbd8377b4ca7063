"""Telling a run's settings from the last published plan's, key by key."""

import json
from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection

from core.planning.house_rules import HouseRules
from db.runs import current_run
from flows.config import Config
from flows.weekly.checks.finding import Finding, passed, warning

_NO_BEARING_ON_THE_PLAN = ("appraise", "input", "checks", "compute", "schedule")
_MOST_NAMED = 30

Key = tuple[str, ...]


def settings_unchanged(connection: Connection, config: Config) -> Finding:
    """For a run that has yet to be published."""
    if (earlier := current_run(connection)) is None:
        return passed("There is no published plan to compare the settings with.")
    settings = config.model_dump(mode="json")
    if not (changes := changed_settings(earlier.settings, settings)):
        return passed(f"The rules and other settings are those of run {earlier.run_id}.")
    more = changes[_MOST_NAMED:] and [
        f"and {len(changes) - _MOST_NAMED:,} more (see runs.settings)"
    ]
    detail = f"The settings differ from run {earlier.run_id}'s: "
    detail += "; ".join(changes[:_MOST_NAMED] + more) + "."
    if not changed_settings({}, settings):
        detail += " This run has only the defaults. Was --config forgotten?"
    return warning(detail)


def changed_settings(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    """Each key that shapes a plan and differs. To state a default is to change nothing."""
    defaults = Config().model_dump(mode="json") | {"rules": HouseRules().model_dump(mode="json")}
    was, now = (_flat(defaults) | _flat(settings) for settings in (before, after))
    return [
        f"{_name(key)} was {old}, and is now {new}"
        for key in sorted(was.keys() | now.keys())
        if key[0] not in _NO_BEARING_ON_THE_PLAN
        and (old := _shown(was, key)) != (new := _shown(now, key))
    ]


def _flat(table: Mapping[str, Any], path: Key = ()) -> dict[Key, Any]:
    found: dict[Key, Any] = {}
    for name, value in table.items():
        found |= _flat(value, (*path, name)) if isinstance(value, dict) else {(*path, name): value}
    return found


def _name(key: Key) -> str:
    return ".".join(part if part.isidentifier() else f'"{part}"' for part in key)


def _shown(settings: Mapping[Key, Any], key: Key) -> str:
    """As the file would have it. In a product's or category's rules, false lifts the chain's."""
    if settings.get(key) is None:
        return "false" if key in settings and key[0] == "rules" and key[2:] else "not set"
    return json.dumps(_whole_if_it_is(settings[key]), ensure_ascii=False)


def _whole_if_it_is(value: Any) -> Any:
    if isinstance(value, list):
        return [_whole_if_it_is(each) for each in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
