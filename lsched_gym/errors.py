"""Exception classes that distinguish a mistake in the caller's input from a bug in this package.

In this module, "user" means the person who uses the package, not a radio user.
"""

from collections.abc import Iterator
from contextlib import contextmanager


class UserError(Exception):
    """A user's mistake. The message explains it fully, so commands print no traceback."""


class InputValueError(UserError, ValueError):
    """An argument, a file, or a value returned by user-defined code is not valid."""


class InputTypeError(UserError, TypeError):
    """An argument, or a value returned by user-defined code, has the wrong type."""


@contextmanager
def users_code() -> Iterator[None]:
    """Mark any exception raised inside this context as coming from user-defined code.

    The mark is an attribute on the exception, which `arose_in_users_code` reads. The exception is
    not wrapped in another class, so the user's program can still catch it by its original type.
    """
    try:
        yield
    except Exception as error:
        vars(error)["arose_in_users_code"] = True
        raise


def arose_in_users_code(error: Exception) -> bool:
    """Return whether the exception was raised inside a `users_code` context."""
    return "arose_in_users_code" in vars(error)
