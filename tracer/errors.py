"""The errors users see. A message names the place, the cause and the next step."""


class TracerError(Exception):
    """The job failed. The command line prints the message and exits with `exit_code`."""

    exit_code = 1


class InputError(TracerError, ValueError):
    """A file, an option or an argument is wrong."""

    exit_code = 2


class UnavailableError(InputError):
    """A file or folder cannot be reached: its path is wrong, or its disk is not mounted yet."""


class BenchError(TracerError):
    """An instrument is missing, refuses, or cannot safely take the module."""


class StorageError(TracerError):
    """The database cannot be used just now: it is locked, or the disk is full or failing."""


class DamagedError(StorageError):
    """The database no longer holds what was written to it. `tracer salvage` rescues the rest."""

    cause = ""  # what was found
