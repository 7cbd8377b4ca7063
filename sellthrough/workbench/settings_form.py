"""The what-if form. Its fields come from the configuration's models, which also judge them."""

import copy
import csv
import functools
import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from core.planning.house_rules import PARCEL_RULES
from core.policies.registry import SIZED_POLICIES
from flows.config import Config
from flows.report.rules import rule_label

Settings = dict[str, Any]  # a configuration, as a run stores it
KeyPath = tuple[str, ...]

SECTIONS = ("budget", "rules")
WHOLE_FORM = ""  # in place of a field's name, for a mistake that belongs to none

_LADDERS = ("discounts", "price_points")
_LIFTED = "none"


@dataclass(frozen=True)
class Words:
    group: str
    label: str
    hint: str


@dataclass(frozen=True)
class Setting:
    name: str
    """Its key at the chain's level, such as rules.max_markdowns. It names the field."""
    path: KeyPath
    words: Words
    kinds: frozenset[str]
    """The JSON types and formats that it takes, such as array and date."""
    text: str
    placeholder: str
    choices: tuple[str, ...]
    set_apart: tuple[str, ...] = ()
    """The categories and products that have their own value, which this one does not change."""

    def value_of(self, text: str) -> Any:
        """Numbers and dates stay text, which the models convert."""
        if "boolean" in self.kinds:
            return text == "yes" if text in ("yes", "no") else text
        if text.lower() == _LIFTED and self.path[0] == "rules":
            return False
        if "array" not in self.kinds:
            return text
        if "date" in self.kinds:
            spans = [list(map(_day, item.split(" to "))) for item in text.split(",")]
            return [span if len(span) > 1 else span[0] for span in spans]
        if "string" in self.kinds:
            cells = next(csv.reader([" ".join(text.splitlines())[:100_000]], skipinitialspace=True))
            return [cell.strip() for cell in cells if cell.strip()]
        # A lone comma between digits may be a decimal one, so 0,99 is refused and not split.
        items = re.split(r",?\s+", text.strip(","))
        return [n for item in items for n in (item.split(",") if item.count(",") > 1 else [item])]


class SettingsForm:
    """The chain's settings, or those that one category has of its own."""

    def __init__(self, base: Config, category: str = "") -> None:
        self._base: Settings = base.model_dump(mode="json")
        self._category = category
        order = {name: place for place, name in enumerate(_every_label())}
        self.fields = sorted(self._fields(), key=lambda field: order.get(field.name, len(order)))

    def groups(self) -> dict[str, list[Setting]]:
        groups: dict[str, list[Setting]] = {}
        for field in self.fields:
            groups.setdefault(field.words.group, []).append(field)
        return groups

    def read(self, values: Mapping[str, str]) -> tuple[Config | None, dict[str, str]]:
        """The configuration, or the mistakes by field. A field left as it was changes nothing."""
        texts = ((field, values.get(field.name, field.text).strip()) for field in self.fields)
        changed = {field: text for field, text in texts if text != field.text}
        settings = copy.deepcopy(self._base)
        for field, text in changed.items():
            # A new ladder in one form replaces the old one in the other.
            for key in _LADDERS if text and field.path[-1] in _LADDERS else field.path[-1:]:
                _table_of(field, settings).pop(key, None)
        for field, text in changed.items():
            if text:
                _table_of(field, settings)[field.path[-1]] = field.value_of(text)
        try:
            return Config.model_validate(settings), {}
        except ValidationError as error:
            return None, dict(map(self._mistake, reversed(error.errors())))

    def blame(self, message: str) -> dict[str, str]:
        """A run's failure, beside the field that it begins by naming."""
        key, _, rest = message.partition(": ")
        named = (field.name for field in self.fields if dotted(field.path) == key)
        return {name: _sentence(rest) for name in named}

    def _mistake(self, fault: Any) -> tuple[str, str]:
        where = tuple(fault["loc"])
        field = next((f for f in self.fields if where[: len(f.path)] == f.path), None)
        if fault["type"] == "value_error":
            text = _sentence(str(fault["ctx"]["error"]))
            field = field or next((f for f in self.fields if f.path[-1] in text.split()), None)
        elif fault["type"].startswith(("float_parsing", "int_parsing")):
            kind = "whole number" if fault["type"].startswith("int") else "number"
            text = f'"{fault["input"]}" is not a {kind}.'
            if "," in str(fault["input"]):
                text += " Use a point for decimals, and no commas inside a number."
        elif field and "date" in field.kinds:
            text = "Write each date as 2025-11-24, and a span as 2025-11-24 to 2025-11-30."
        else:
            text = f"{fault['msg'].replace('Input should', 'It must')}."
        return field.name if field else WHOLE_FORM, text

    def _fields(self) -> Iterator[Setting]:
        if not self._category:
            policy = self._base["policy"]
            choices = tuple(dict.fromkeys([*SIZED_POLICIES, policy]))
            words = words_for("policy")
            yield Setting("policy", ("policy",), words, frozenset(), policy, "", choices)
        for section in SECTIONS:
            model: Any = Config.model_fields[section].annotation
            if self._category:
                model = get_args(model.model_fields["category"].annotation)[1]
            for key, info in _plain_fields(model):
                if not (self._category and key in PARCEL_RULES):
                    yield self._field(section, key, info)

    def _field(self, section: str, key: str, info: FieldInfo) -> Setting:
        name, kinds, chain = f"{section}.{key}", _kinds(info), self._base[section]
        default = info.get_default(call_default_factory=True)
        if key == "discounts" and chain.get("price_points"):
            default = None
        of_chain = as_text(chain.get(key, default))
        choices = ("yes", "no") if "boolean" in kinds else ()
        words = words_for(name, info.description)
        if not self._category:
            apart = tuple(
                owner
                for tables in chain.values()
                if isinstance(tables, dict) and section == "rules"
                for owner, table in tables.items()
                if key in table
            )
            unset = as_text(default)
            return Setting(name, (section, key), words, kinds, of_chain, unset, choices, apart)
        own = chain.get("category", {}).get(self._category, {})
        text = as_text(own.get(key)) or (_LIFTED if section == "rules" and key in own else "")
        inherited = f"As the chain: {of_chain}" if section == "rules" and of_chain else ""
        path = (section, "category", self._category, key)
        return Setting(name, path, words, kinds, text, inherited, choices and ("", *choices))


def words_for(name: str, description: str | None = None) -> Words:
    section, _, key = name.rpartition(".")
    usual = {
        "group": "Budget" if section == "budget" else "Other rules",
        "label": rule_label(key),
        "hint": description or "",
    }
    return Words(**usual | _every_label().get(name, {}))


def as_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(_item_text, value))
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def dotted(path: KeyPath) -> str:
    """As the configuration file has it: rules.category."Coats".max_markdowns."""
    parts = (json.dumps(p, ensure_ascii=False) if i == 2 else p for i, p in enumerate(path))
    return ".".join(parts)


def _table_of(field: Setting, settings: Settings) -> Settings:
    for heading in field.path[:-1]:
        settings = settings.setdefault(heading, {})
    return settings


def _day(text: str) -> str | None:
    """None is refused, where a bare number would be taken for seconds since 1970."""
    return text.strip() if "-" in text.strip()[1:] else None


def _item_text(item: Any) -> str:
    if isinstance(item, list):
        return " to ".join(map(str, item))
    text = as_text(item)
    return '"{}"'.format(text.replace('"', '""')) if re.search('[,"]', text) else text


def _sentence(text: str) -> str:
    return text if "_" in text.partition(" ")[0] else text[:1].upper() + text[1:]


def _plain_fields(model: type[BaseModel]) -> list[tuple[str, FieldInfo]]:
    """Those that are not tables of their own."""
    return [(k, f) for k, f in model.model_fields.items() if get_origin(f.annotation) is not dict]


@functools.cache
def _kinds(info: FieldInfo) -> frozenset[str]:
    annotation: Any = info.annotation
    schema = json.dumps(TypeAdapter(annotation).json_schema())
    return frozenset(re.findall(r'"(?:type|format)": "(\w+)"', schema))


@functools.cache
def _every_label() -> dict[str, dict[str, str]]:
    text = Path(__file__).with_name("setting_labels.toml").read_text(encoding="utf-8")
    return {
        name: {"group": group, **words}
        for group, labels in tomllib.loads(text).items()
        for name, words in labels.items()
    }
