"""From-to shipments, and allocation when each must have a least size."""

import numpy as np

from core.arrays import Floats, Ints
from core.compiled import kernel
from core.model.network import Network
from core.store.grid import StockGrid, value_at
from core.transfers.allocation import Allocation, ValueCurves, allocate

_SWEEPS = 3  # over the shipments, since one's size can change the best size of another


def shipments_between(network: Network, before: Ints, after: Ints) -> Ints:
    """Few shipments that turn one stock [paths, stores] into the other, as in `Decisions`."""
    shipments = np.zeros((*before.shape, 3), dtype=np.int64)
    if network.regions:
        _match(network, after - before, shipments)
    return shipments


def allocate_in_lots(
    curves: ValueCurves,
    grid: StockGrid,
    network: Network,
    stock: Ints,
    cost: float,
    effort: int,
    least: int,
) -> Allocation:
    """Allocate whole lots of `least` units exactly, then fit each shipment's size to the unit.

    The free allocation, with its small shipments raised or dropped, is tried as well. This is an
    approximation: docs/benchmarks/rules.md measures it against brute force.
    """
    lots, loose = np.divmod(stock, least)
    step = np.maximum(grid.step // least, 1)
    lot_grid = StockGrid(step, grid.units // (least * step) + 1)
    values = np.empty((stock.size, lot_grid.width))
    _in_lots(curves, grid, lot_grid, loose, least, values)
    room = (grid.units - loose) // (least * step) * step
    in_lots = ValueCurves(values, np.arange(stock.size).reshape(stock.shape), room.ravel())
    whole = allocate(in_lots, lot_grid, network, lots, cost * least, effort)
    free = allocate(curves, grid, network, stock, cost, effort)

    stocks = np.stack([whole.stock * least + loose, free.stock])
    shipments = np.stack([shipments_between(network, stock, after) for after in stocks])
    worth = np.zeros((2, len(stock)))
    for fitted in zip(stocks, shipments, worth, strict=True):
        _fit_sizes(curves, grid, stock, fitted, float(cost), least)
    best = np.argmax(worth, axis=0), np.arange(len(stock))
    return Allocation(stocks[best], free.unit_value, free.gap, shipments[best])


@kernel
def _match(network: Network, changes: Ints, shipments: Ints) -> None:
    """On each path, the largest surplus of a region goes to its largest need, again and again."""
    for path, change in enumerate(changes):
        count, rows = 0, shipments[path]
        for region in range(len(network.bounds) - 1):
            members = network.members[network.bounds[region] : network.bounds[region + 1]]
            while True:
                source = sink = members[0]
                for store in members:
                    source = store if change[store] < change[source] else source
                    sink = store if change[store] > change[sink] else sink
                units = min(-change[source], change[sink])
                if units == 0:
                    break
                rows[count, 0], rows[count, 1], rows[count, 2] = source, sink, units
                change[source] += units
                change[sink] -= units
                count += 1


@kernel
def _in_lots(
    curves: ValueCurves,
    grid: StockGrid,
    lot_grid: StockGrid,
    loose: Ints,
    least: int,
    values: Floats,
) -> None:
    paths, stores = loose.shape
    for path in range(paths):
        for store in range(stores):
            row, step = curves.row[path, store], grid.step[store]
            for point in range(lot_grid.top[store] + 1):
                units = loose[path, store] + point * lot_grid.step[store] * least
                units = min(units, grid.top[store] * step)
                values[path * stores + store, point] = value_at(curves.values, row, step, units)


@kernel
def _fit_sizes(
    curves: ValueCurves,
    grid: StockGrid,
    before: Ints,
    fitted: tuple[Ints, Ints, Floats],
    cost: float,
    least: int,
) -> None:
    """Give each shipment in turn its best allowed size, and add up the worth by path."""
    paths, stores = before.shape
    (after, shipments, worth), values = fitted, curves.values
    for path in range(paths):
        stock, row = after[path], curves.row[path]
        for _ in range(_SWEEPS):
            for shipment in shipments[path]:
                source, sink, units = shipment[0], shipment[1], shipment[2]
                if source == sink:
                    break
                has, gets = stock[source] + units, stock[sink] - units
                largest = min(
                    max(units, least) + least, has, grid.top[sink] * grid.step[sink] - gets
                )
                most, smallest = -np.inf, max(least, units - least)
                for size in range(smallest - 1, max(largest, smallest - 1) + 1):
                    size *= size >= smallest
                    value = value_at(values, row[source], grid.step[source], has - size)
                    value += value_at(values, row[sink], grid.step[sink], gets + size) - cost * size
                    if value > most:
                        most, shipment[2] = value, size
                stock[source], stock[sink] = has - shipment[2], gets + shipment[2]
        for store in range(stores):
            worth[path] += value_at(values, row[store], grid.step[store], stock[store])
            worth[path] -= cost * max(stock[store] - before[path, store], 0)
