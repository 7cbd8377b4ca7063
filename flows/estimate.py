"""Learning the chain's prior from the database. It needs no Prefect, so `forecast` can use it."""

from collections.abc import Iterable, Sequence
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

_PRODUCTS_A_READ = 4
_FEWEST_PRODUCTS = 40
_FEWEST_STORES = 10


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
    connection: Connection, catalogue: Catalogue, as_of: date, settings: DemandSettings
) -> Prior:
    """What the chain's sales before `as_of` say about any of its products."""
    check_names(connection, catalogue, settings)
    sample = read_sample(connection, catalogue, as_of, settings)
    # The matrices are small: threads would only slow them, and change the last digits.
    with threadpool_limits(1):
        return pool(catalogue, sample, day_number(as_of), settings)


def read_sample(
    connection: Connection, catalogue: Catalogue, as_of: date, settings: DemandSettings
) -> History:
    """The history of a bounded number of products, with each style whole and counted once.

    Where products are so large that few would fit, each is read for some of the stores, in turn.
    """
    order = sampling_order(catalogue, day_number(as_of), settings.history_weeks)
    stores = width = len(catalogue.store_ids)
    parts = [read_history(connection, catalogue, [], as_of, settings)]
    products = rows = first_store = 0
    for start in range(0, len(order), _PRODUCTS_A_READ):
        if products >= MOST_PRODUCTS or rows >= MOST_ROWS:
            break
        batch = order[start : start + _PRODUCTS_A_READ]
        window = sorted((first_store + n) % stores for n in range(width))
        sizes = [size for first in batch for size in catalogue.styles[catalogue.style_of[first]]]
        parts.append(read_history(connection, catalogue, sizes, as_of, settings, window, weeks=0))
        sales, first_store = parts[-1].sales, first_store + width
        products += len(np.unique(catalogue.style_of[sales.product]))
        rows += len(sales)
        room = MOST_ROWS / min(_FEWEST_PRODUCTS, len(order)) * len(batch)
        if len(sales) > room:
            width = max(int(width * room / len(sales)), min(_FEWEST_STORES, stores))
    return History.join(parts)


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
