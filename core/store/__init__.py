"""The programs of a single store."""
