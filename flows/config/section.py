"""What every table of the configuration file has in common."""

import difflib
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator


class Section(BaseModel):
    """A table in which an unknown key is an error that suggests the right one."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in values if isinstance(values, dict) else ():
            if key not in known:
                raise ValueError(f'unknown key "{key}". {cls._advise(str(key), known)}')
        return values

    @classmethod
    def _advise(cls, key: str, known: list[str]) -> str:
        if key in ("policy", "seed", "appraise"):
            return "It belongs at the top of the file, above the first heading."
        for name, field in cls.model_fields.items():
            inner = field.annotation
            if isinstance(inner, type) and issubclass(inner, Section) and key in inner.model_fields:
                return f"It belongs under [{name}]."
        return suggestion(key, known)


def suggestion(word: str, known: list[str]) -> str:
    """A sentence that names the nearest known word, or lists them when none is near."""
    if not known:
        return "None has been loaded."
    near = difflib.get_close_matches(word, known, n=1)
    if near:
        return f'Did you mean "{near[0]}"?'
    return f"Choose from: {', '.join(known[:30])}{', …' if len(known) > 30 else '.'}"
