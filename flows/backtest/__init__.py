"""Replaying a past season under several policies."""
