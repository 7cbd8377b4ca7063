"""The tables, a module to a subject."""
