"""Calls to Prefect that give up at once, where its own client would retry for a minute."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

_PATIENCE_SECONDS = 10


def without_retries() -> AbstractContextManager[object]:
    return temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0})


@contextmanager
def impatient_client(seconds: float = _PATIENCE_SECONDS) -> Iterator[SyncPrefectClient]:
    with without_retries(), get_client({"timeout": seconds}, sync_client=True) as client:
        yield client
