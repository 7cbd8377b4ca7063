"""Prefect flows, each thin: read, call `core`, write, publish."""

import atexit
import gc

# Every process of the service starts here, also those that Prefect and Dask start. Its imports make
# most of a million objects that last, and Python would spend a second searching them for garbage,
# and two more on the way out.
gc.set_threshold(max(gc.get_threshold()[0], 10_000))
atexit.register(gc.freeze)
