"""The error that users are meant to read."""


class SellthroughError(Exception):
    """A fault that the user can mend. Its message says what, where and what to do."""
