"""The one exception that the command line shows without a traceback."""


class VolsurfError(Exception):
    """Something that the user can mend. The message says what happened, where, and what to do."""
