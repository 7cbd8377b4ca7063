"""Replaying a past season under other policies."""
