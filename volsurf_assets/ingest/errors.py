"""The one way in which reading fails."""


class UnreadableFile(ValueError):
    """Nothing of a file can be trusted. The message says what happened, where, and what to do."""


def excerpt(value: object, length: int = 60) -> str:
    """A user's text, quoted, short and free of control characters, for a message."""
    text = str(value)
    return repr(text if len(text) <= length else text[:length] + "…")
