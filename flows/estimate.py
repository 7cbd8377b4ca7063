"""Learning the chain's prior from the database. It needs no Prefect, so `forecast` can use it."""

import functools
from collections.abc import Callable, Iterable, Sequence
from datetime import date

import numpy as np
from sqlalchemy import Connection
from threadpoolctl import threadpool_limits

from core.demand import Catalogue, DemandSettings, History, Prior, day_number, pool
from core.demand.sample import MOST_PRODUCTS, MOST_ROWS, sampling_order
from core.demand.settings import PROMOTION, Event, OwnParameters
from core.errors import SellthroughError
from db.history import covariate_names, read_history
from flows.config.demand import DemandSection
from flows.config.section import suggestion
from flows.run_batches import Readers

_PRODUCTS_A_READ = 4
_FEWEST_PRODUCTS = 40
_FEWEST_STORES = 10
_MOST_THREADS = 4  # more would mostly wait for Python's lock

# Each by its first size.
Styles = tuple[int, ...]


def demand_settings(section: DemandSection) -> DemandSettings:
    return DemandSettings(
        covariates=tuple(dict.fromkeys([PROMOTION, *section.covariates])),
        history_weeks=section.history_weeks,
        own={key: OwnParameters(**own.model_dump()) for key, own in section.products.items()},
        events=tuple(
            Event(
                day_number(event.start),
                day_number(event.end),
                event.values,
                frozenset(event.products),
                frozenset(event.categories),
            )
            for event in section.events
        ),
    )


def learn_prior(
    connection: Connection,
    catalogue: Catalogue,
    as_of: date,
    settings: DemandSettings,
    readers: Readers | None = None,
) -> Prior:
    """What the chain's sales before `as_of` say about any of its products.

    `readers`, who must see what `connection` sees, make it quicker and change nothing.
    """
    check_names(connection, catalogue, settings)
    sample = read_sample(connection, catalogue, as_of, settings, readers)
    threads = min(readers.workers.cores, _MOST_THREADS) if readers else 1
    # The matrices are small: threads within one would only slow it, and change the last digits.
    with threadpool_limits(1):
        return pool(catalogue, sample, day_number(as_of), settings, threads)


def read_sample(
    connection: Connection,
    catalogue: Catalogue,
    as_of: date,
    settings: DemandSettings,
    readers: Readers | None = None,
) -> History:
    """The history of a bounded number of products, with each style whole and counted once.

    Where products are so large that few would fit, each is read for some of the stores, in turn.
    """
    order = sampling_order(catalogue, day_number(as_of), settings.history_weeks)
    groups = [
        tuple(order[n : n + _PRODUCTS_A_READ]) for n in range(0, len(order), _PRODUCTS_A_READ)
    ]
    read = functools.partial(_read_styles, catalogue, as_of, settings)
    stores = width = len(catalogue.store_ids)
    parts = [read_history(connection, catalogue, [], as_of, settings)]
    products = rows = first_store = 0
    in_all_stores: dict[Styles, History] = {}
    for number, group in enumerate(groups):
        if products >= MOST_PRODUCTS or rows >= MOST_ROWS:
            break
        if number == 1 and width == stores and readers:  # the first showed that products fit whole
            in_all_stores = _read_ahead(readers, read, groups[1 : MOST_PRODUCTS // len(groups[0])])
        if width == stores and group in in_all_stores:
            parts.append(in_all_stores[group])
        else:
            window = sorted((first_store + n) % stores for n in range(width))
            parts.append(read(connection, group, window))
        sales, first_store = parts[-1].sales, first_store + width
        products += len(np.unique(catalogue.style_of[sales.product]))
        rows += len(sales)
        room = MOST_ROWS / min(_FEWEST_PRODUCTS, len(order)) * len(group)
        if len(sales) > room:
            width = max(int(width * room / len(sales)), min(_FEWEST_STORES, stores))
    return History.join(parts)


def _read_styles(
    catalogue: Catalogue,
    as_of: date,
    settings: DemandSettings,
    connection: Connection,
    group: Styles,
    stores: Sequence[int] | None = None,
) -> History:
    sizes = [size for first in group for size in catalogue.styles[catalogue.style_of[first]]]
    return read_history(connection, catalogue, sizes, as_of, settings, stores, weeks=0)


def _read_ahead(
    readers: Readers, read: Callable[[Connection, Styles], History], groups: Sequence[Styles]
) -> dict[Styles, History]:
    """About as many of the first groups as the sample has room for. Jobs take them in turn."""
    if (count := min(readers.parts, len(groups))) < 2:
        return {}
    jobs = [groups[first::count] for first in range(count)]
    until_full = functools.partial(_read_until, read, MOST_ROWS // count)
    found = readers.each(until_full, jobs, "Reading a sample of products")
    return {group: history for part in found for group, history in part.items()}


def _read_until(
    read: Callable[[Connection, Styles], History],
    rows: int,
    connection: Connection,
    groups: Sequence[Styles],
) -> dict[Styles, History]:
    found = {}
    for group in groups:
        found[group] = read(connection, group)
        if (rows := rows - len(found[group].sales)) <= 0:
            break
    return found


def check_names(connection: Connection, catalogue: Catalogue, settings: DemandSettings) -> None:
    """Refuse a name in [demand] that matches nothing, which would otherwise pass unnoticed."""
    events = settings.events
    products = [*settings.own, *(product for event in events for product in event.products)]
    _check("product", products, [*catalogue.product_ids, *filter(None, catalogue.style_ids or ())])
    categories = sorted({category for category in catalogue.category if category})
    _check("category", (name for event in events for name in event.categories), categories)
    wanted = [name for name in settings.covariates if name != PROMOTION]
    _check("sales column", wanted, covariate_names(connection, wanted))


def _check(kind: str, names: Iterable[str], known: Sequence[str]) -> None:
    for name in sorted(set(names).difference(known)):
        advice = suggestion(name, list(known))
        raise SellthroughError(f'[demand] names the {kind} "{name}", which is not loaded. {advice}')
