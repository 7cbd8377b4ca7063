"""Policies and bounds for a chain of stores that share stock."""
