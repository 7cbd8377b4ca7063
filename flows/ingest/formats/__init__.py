"""Bytes to cells: each file format becomes a `Sheet` of text under a header."""
