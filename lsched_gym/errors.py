"""The errors that tell a user's mistake from a fault of ours."""

from collections.abc import Iterator
from contextlib import contextmanager


class UserError(Exception):
    """A user's mistake. Its message is complete, so a command prints nothing else."""


class InputError(UserError, ValueError):
    """A value, a file or an answer of a user's code is not valid."""


class InputTypeError(UserError, TypeError):
    """A value, or an answer of a user's code, has the wrong type."""


@contextmanager
def users_code() -> Iterator[None]:
    """Run code that a user may have written, and mark an error that leaves it as theirs.

    The error keeps its class, so the user's own program can still catch it.
    """
    try:
        yield
    except Exception as error:
        vars(error)["arose_in_users_code"] = True
        raise


def arose_in_users_code(error: Exception) -> bool:
    """Whether the error has passed through `users_code`."""
    return "arose_in_users_code" in vars(error)
