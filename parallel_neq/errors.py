"""The failures that have a message for the user, rather than a traceback."""


class NeqError(Exception):
    """A failure whose message names the cause and the remedy."""

    exit_status = 1
    may_pass = False  # whether the same command may succeed later, with nothing mended


class InputError(NeqError, ValueError):
    """The input, a file that it names, or an option is wrong. Nothing was changed."""

    exit_status = 2


class RunError(NeqError, RuntimeError):
    """The input is sound, but the run cannot go on."""


class FileError(RunError):
    """The file system failed."""

    may_pass = True


class BusyError(InputError):
    """Another job holds the output."""

    may_pass = True
