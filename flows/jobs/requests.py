"""What a job can be asked to do."""

from datetime import date
from typing import Annotated, Any, Literal
from uuid import UUID

from pydantic import BaseModel, Field, TypeAdapter


class LoadRequest(BaseModel):
    kind: Literal["load"] = "load"
    upload_id: UUID
    files: list[str]
    stock_date: str | None = None
    allow_removal: bool = False

    @property
    def title(self) -> str:
        others = len(self.files) - 1
        return f"Load of {self.files[0]}" + (f" and {others} more" if others else "")


class RunRequest(BaseModel):
    kind: Literal["run"] = "run"
    as_of: date
    settings: dict[str, Any]
    what_if: bool = False
    force: bool = False

    @property
    def title(self) -> str:
        kind = "What-if" if self.what_if else "Forced run" if self.force else "Run"
        return f"{kind} as of {self.as_of}"


class BacktestRequest(BaseModel):
    kind: Literal["backtest"] = "backtest"
    start: date
    end: date
    category: str = ""

    @property
    def title(self) -> str:
        return f"Backtest of {self.start} to {self.end}"


JobRequest = LoadRequest | RunRequest | BacktestRequest

_STORED: TypeAdapter[JobRequest] = TypeAdapter(Annotated[JobRequest, Field(discriminator="kind")])


def parse_request(stored: dict[str, Any]) -> JobRequest:
    return _STORED.validate_python(stored)
