"""The errors that this package raises on purpose. Each message is one line that names the cause."""


class BlindOfdmError(Exception):
    """The base of the errors below. `exit_status` is what the command line returns for it."""

    exit_status = 2


class InputError(BlindOfdmError, ValueError):
    """An argument, setting or file that cannot be used."""


class TooFewBlocksError(InputError):
    """A method's settings are sound, but need more blocks than it was given."""


class BadResultError(InputError):
    """A user's method has returned something that it must not."""


class NoSignalError(BlindOfdmError):
    """The input is well formed, but holds no signal of the kind asked for."""

    exit_status = 1
