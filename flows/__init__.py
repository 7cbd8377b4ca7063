"""Prefect flows, each thin: read, call `core`, write, publish."""

import atexit
import gc

# Every process of the service starts here, also those that Prefect and Dask start. Its imports make
# most of a million objects that last, and Python would spend a second searching them for garbage,
# and two more on the way out.
gc.set_threshold(max(gc.get_threshold()[0], 10_000))
atexit.register(gc.freeze)

# glibc gives large blocks back to the system, and pays for each page when it needs them again,
# until it has seen a larger one freed, of up to 32 MB. Every product's tables are such blocks.
bytes(31 * 2**20)
