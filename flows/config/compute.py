"""The `[compute]` section: where batches of products are worked on."""

from pydantic import Field

from flows.config.section import Section


class ComputeSettings(Section):
    workers: int | None = Field(
        default=None, ge=1, description="Processes on this machine; one for each core if unset."
    )
    dask_scheduler: str | None = Field(
        default=None, description='A Dask scheduler to use instead, such as "tcp://dask:8786".'
    )
