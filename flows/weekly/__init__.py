"""The weekly run. Only `flow` imports Prefect, so workers and overrides start without it."""
