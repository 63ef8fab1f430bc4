"""How a command fails without a traceback."""

FAILED = 1
"""Exit code: the work could not be done, or only a part of it."""
USAGE = 2
"""Exit code: a flag or a setting is wrong."""
INTERRUPTED = 130
CLOSED_PIPE = 141


class UserError(Exception):
    """A failure that the user can mend. The message names the cause and the cure."""

    def __init__(self, message: str, exit_code: int = FAILED) -> None:
        super().__init__(message)
        self.exit_code = exit_code
