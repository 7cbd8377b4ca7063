"""The chain's currency: how finely a price can be set in it, and how one is written."""

from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

from babel.numbers import get_currency_precision, get_currency_symbol
from sqlalchemy import Connection, Row, select

from db.models.inputs import Load
from flows.ingest.columns.currency import currency_codes


@dataclass(frozen=True)
class Currency:
    sign: str = ""
    """Empty if neither the settings nor the files have shown one."""
    digits: int = 2

    @classmethod
    def of(cls, connection: Connection, run: Row[Any]) -> "Currency":
        """The one in the run's settings, or else in the last file loaded that showed any."""
        shown = select(Load.currency).where(Load.currency.is_not(None), Load.undone_at.is_(None))
        mark = run.settings.get("input", {}).get("currency") or connection.scalar(
            shown.order_by(Load.load_id.desc()).limit(1)
        )
        if not mark:
            return cls()
        digits = max(get_currency_precision(code) for code in currency_codes(mark))
        return cls(get_currency_symbol(mark, locale="en"), digits)

    def rounded(self, amount: Decimal, like: Decimal) -> Decimal:
        """With halves up. It is never coarser than `like`, a price that the chain does charge."""
        digits = max(self.digits, -int(like.normalize().as_tuple().exponent))
        return amount.quantize(Decimal(10) ** -digits, ROUND_HALF_UP)

    def in_full(self, amount: Decimal) -> Decimal:
        """The same amount with the currency's decimals, or more if it has more: 20 is 20.00."""
        return self.rounded(amount, like=amount)

    @property
    def prefix(self) -> str:
        """What stands before an amount."""
        return f"{self.sign} " if self.sign[-1:].isalpha() else self.sign
