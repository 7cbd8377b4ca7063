"""The weekly run. Only `flow` and `scheduled_steps` import Prefect, which is slow to start."""
