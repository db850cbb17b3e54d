"""The error that reaches a user as one line, with no traceback."""


class UserError(Exception):
    """A wrong setting, path, file or cluster. The message names the cause and, if it can, the remedy."""
