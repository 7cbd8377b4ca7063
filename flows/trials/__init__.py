"""Holdout trials, as the commands and the workbench both start and tell them."""
