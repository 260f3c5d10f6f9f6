"""Errors that a user can act on, each with its exit code."""

__all__ = ["BadDataError", "CannotWriteError", "ConnectomeError", "MissingInputError", "UsageError"]


class ConnectomeError(Exception):
    """A failure whose message names the file, the cause and the remedy."""

    exit_code = 1


class UsageError(ConnectomeError):
    """The options or settings cannot be followed."""

    exit_code = 2


class BadDataError(ConnectomeError):
    """An input exists but is damaged, ambiguous or inconsistent."""

    exit_code = 65


class MissingInputError(ConnectomeError):
    """An input does not exist."""

    exit_code = 66


class CannotWriteError(ConnectomeError):
    """An output or working file cannot be written."""

    exit_code = 73
