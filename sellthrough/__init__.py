"""Markdown pricing for retail chains."""
