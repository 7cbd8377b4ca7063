"""Demand estimation: `pool` learns a prior from many products, `fit_demand` updates it for each."""

from core.demand.data import (
    Catalogue,
    History,
    Sales,
    StockCounts,
    calendar_date,
    day_number,
)
from core.demand.diagnostics import Diagnostics, ObservedCurve
from core.demand.forecast import Forecast
from core.demand.model import Demand, fit_demand
from core.demand.pooling import pool
from core.demand.posterior import Curves
from core.demand.prior import Prior
from core.demand.response import Burst
from core.demand.settings import DemandSettings
from core.demand.size_curves import SizeCurve

__all__ = [
    "Burst",
    "Catalogue",
    "Curves",
    "Demand",
    "DemandSettings",
    "Diagnostics",
    "Forecast",
    "History",
    "ObservedCurve",
    "Prior",
    "Sales",
    "SizeCurve",
    "StockCounts",
    "calendar_date",
    "day_number",
    "fit_demand",
    "pool",
]
