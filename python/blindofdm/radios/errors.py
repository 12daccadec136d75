"""What goes wrong with a radio."""

from ..errors import BlindOfdmError


class RadioError(BlindOfdmError):
    """The radio cannot be reached, or refuses a setting."""


class RadioLostError(RadioError):
    """The radio stopped answering after it had started to stream."""

    exit_status = 1
