"""What the demodulator is told of a signal's cells, and which waveforms it can receive."""

from dataclasses import dataclass

from ..arrays import Array
from ..errors import InputError
from .description import Waveform

MIN_DATA_CARRIERS = 4
MAX_SINGLE_CARRIER_SIZE = 2048
MAX_LINK_TRANSMITTERS = 4


def check_blind_reception(waveform: Waveform, receivers: int | None = None) -> None:
    """Refuse a waveform, or a number of antennas, that the blind receiver cannot work with."""
    streams = waveform.transmitters
    if waveform.cell_map:
        raise InputError("only the burst demodulator reads a cell_map: use `demod --bursts`")
    if waveform.guard_length == 0:
        raise InputError("blind timing needs a guard: set guard_length to 1 or more")
    if len(waveform.data_carriers) < MIN_DATA_CARRIERS:
        raise InputError(f"blind reception needs at least {MIN_DATA_CARRIERS} data carriers")
    if streams > MAX_LINK_TRANSMITTERS:
        raise InputError(
            f"blind reception separates at most {MAX_LINK_TRANSMITTERS} transmitters, not {streams}"
        )
    if waveform.precoder == "sc" and streams > 1:
        raise InputError("single-carrier reception takes one transmitter; use OFDM for more")
    if waveform.precoder == "sc" and waveform.fft_size > MAX_SINGLE_CARRIER_SIZE:
        raise InputError(
            f"single-carrier reception takes an fft_size of at most {MAX_SINGLE_CARRIER_SIZE}"
        )
    if receivers is not None and receivers < streams:
        raise InputError(
            f"{streams} transmitters need at least {streams} receive antennas, not {receivers}"
            " (a raw recording holds one unless --antennas says more)"
        )


@dataclass(frozen=True, eq=False)
class CellModel:
    """Data cells hold the waveform's constellation. Pilot cells hold the known `pilots`.

    Those are ±1, shaped (blocks, transmitters, pilot carriers), and repeat with each frame.
    Without them, a pilot cell may hold any value. Where frames `vary` in length, the pattern is cut
    short or repeated to fit.

    A standard's `training` cells may lie on any carrier. They are (blocks, 1, used carriers), with
    0 for data. They open a burst, and in a stream they repeat with the pilots.
    """

    waveform: Waveform
    pilots: Array | None = None
    vary: bool = False
    training: Array | None = None

    @property
    def known(self) -> Array:
        """The pilots, for a step that cannot work without them."""
        assert self.pilots is not None
        return self.pilots

    @property
    def frame_blocks(self) -> int:
        return len(self.known)
