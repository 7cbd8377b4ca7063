"""Prefect flows, each thin: read, call `core`, write, publish."""
