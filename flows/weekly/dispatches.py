"""Keeping a style's part of the chain's parcels, so that an override can plan around it."""

from typing import Any

import numpy as np
from sqlalchemy import Connection

from core.model.decision import SizeShipment
from core.model.problem import Problem
from core.planning.fulfilment import pool_demand
from core.transfers.parcels import Dispatch, LaterParcels
from db.plans import read_shipments
from db.runs import run_record


def shares_parcels(problem: Problem) -> bool:
    """Whether the style's transfers are chosen together with the other styles'."""
    rules = problem.rules
    return rules.transfers and bool(rules.shipment_cost or rules.max_destinations is not None)


def later_as_stored(later: LaterParcels | None) -> dict[str, Any] | None:
    if later is None:
        return None
    routes = np.argwhere(later.routes).tolist()
    return {"store_ids": later.store_ids, "routes": routes, "cost": later.cost}


def published_dispatch(
    connection: Connection, first_run_id: int, product_id: str, problem: Problem
) -> Dispatch:
    """The shipments that the weekly run gave the style."""
    place = {store.id: i for i, store in enumerate(pool_demand(problem).stores)}
    rows = sorted(
        (SizeShipment(place[r.from_store_id], place[r.to_store_id], r.units, r.position - 1), r)
        for r in read_shipments(connection, first_run_id, product_id)
    )
    return Dispatch(
        shipments=[shipment for shipment, _ in rows],
        parcel_costs=[float(row.parcel_share) for _, row in rows],
        gains=[float(row.gain) for _, row in rows],
        later=_later(run_record(connection, first_run_id).later_parcels),
    )


def _later(stored: dict[str, Any] | None) -> LaterParcels | None:
    if stored is None:
        return None
    routes = np.zeros((len(stored["store_ids"]),) * 2, bool)
    routes[*np.array(stored["routes"], np.int64).reshape(-1, 2).T] = True
    return LaterParcels(tuple(stored["store_ids"]), routes, stored["cost"])
