"""Reading a form's text, with each mistake kept for the field that it belongs beside."""

from dataclasses import dataclass, field
from datetime import date

from flows.ingest.limits import YEARS


@dataclass
class FilledForm:
    values: dict[str, str]
    errors: dict[str, str] = field(default_factory=dict)

    def text(self, name: str) -> str:
        return self.values.get(name, "").strip()

    def day(self, name: str) -> date | None:
        try:
            if (day := date.fromisoformat(self.text(name))).year in YEARS:
                return day
        except ValueError:
            pass
        self.errors[name] = "Give a date, such as 2025-10-27."
        return None
