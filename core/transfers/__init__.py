"""Deciding where stock goes."""
