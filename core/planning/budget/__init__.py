"""Budgets, sell-through targets and shared discounts across styles. Start with `allocation.py`."""
