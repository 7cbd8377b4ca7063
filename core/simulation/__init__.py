"""Seasons played forward: evaluation, projection and replay."""
