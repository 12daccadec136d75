"""`DvbtDecoder`: samples in, a transport stream out."""

from ...acquisition.acquire import Acquirer
from ...acquisition.budget import Budget
from ...arrays import Array
from ...checks import real_number
from ...demodulation.demodulator import Demodulator
from ...dsp.hold import SampleHold, Waiting
from ...dsp.tuning import Tuner, Tuning
from ...errors import InputError
from ...sync.front_end import FrontEnd
from ..decoder import StandardDecoder
from .cells import MODES, cell_model
from .protocol import DvbtProtocol, DvbtStatus
from .search import Shape, find_shapes
from .signalling import FRAME_BLOCKS

RATE_PER_BANDWIDTH = 8 / 7  # the signal's own samples a second, for each hertz of its channel
_EXCERPT = 1 << 19  # samples that are searched at once: eight blocks at 25 times their own rate
_CHUNK = 1 << 16
_PATIENCE = 3 * FRAME_BLOCKS  # blocks without a lock, after which the signal is sought anew


class DvbtDecoder(StandardDecoder[bytes]):
    """Receives DVB-T, and returns its transport stream. `push` samples, and then `finish`.

    The mode, guard, constellation, code rate and channel width are found from the signal. Packets
    that are beyond correction have their transport error indicator set. The `sample_rate` is needed
    only for a channel that lies `tune` hertz above the centre, or to filter out all but its
    `bandwidth`, such as 8e6. `status` tells what has been received.
    """

    def __init__(
        self,
        sample_rate: float | None = None,
        *,
        tune: float = 0.0,
        bandwidth: float | None = None,
        antennas: int = 1,
    ) -> None:
        super().__init__(antennas)
        if sample_rate is None and (tune or bandwidth is not None):
            raise InputError("a tuning or a bandwidth needs the sample rate too: give that")
        if bandwidth is not None:
            bandwidth = real_number("bandwidth", bandwidth, 1, 1e9) * RATE_PER_BANDWIDTH
        self._tuning = Tuning(sample_rate, bandwidth, tune)
        if bandwidth:
            self._tuning.check_fits(cell_model(MODES[0], 4).waveform)
        self._tuner, self._hold = Tuner(self._tuning, self.antennas), SampleHold(self.antennas)
        self._output: list[Array] = []
        self.status = DvbtStatus()

    def _receive(self) -> Waiting[None]:
        hold = self._hold
        while (first := hold.start) < (stop := (yield from hold.wait(first + _EXCERPT))):
            for shape in find_shapes(hold.read(first, stop)):
                yield from self._receive_as(shape)
                if hold.start > first:
                    break
            else:
                hold.release(stop)

    def _receive_as(self, shape: Shape) -> Waiting[None]:
        """Demodulate the held samples, until no lock comes. Those under a lock are released."""
        hold, status, cells = self._hold, self.status, cell_model(shape.mode, shape.guard)
        front = FrontEnd(cells.waveform, self.antennas, Tuning(shape.ratio, 1.0), foreign=True)
        budget = Budget(cells.waveform, self.antennas, unlimited=True)
        demodulator = Demodulator(Acquirer(cells, self.antennas), budget)
        protocol = DvbtProtocol(demodulator, front, shape, status, self._output)
        procedure, fed = demodulator.run(protocol.finder, protocol), hold.start
        patience = _EXCERPT + _PATIENCE * cells.waveform.block_length * shape.ratio
        while not front.ended:
            # Whole chunks keep every decision at the same sample, however the input was cut.
            stop = yield from hold.wait(fed + _CHUNK)
            ended_locks = status.locks - status.locked
            front.push(hold.read(fed, stop))
            if stop < fed + _CHUNK or stop - hold.start > patience:
                front.finish()
            next(procedure, None)
            fed = stop
            if status.locks > ended_locks:
                status.spacing = 1 / (shape.mode.size * shape.ratio * self._tuning.ratio)
                hold.release(stop)

    def _feed(self, samples: Array | None) -> None:
        self._hold.append(self._tuner.flush() if samples is None else self._tuner.process(samples))
        self._hold.ended = samples is None

    def _take(self) -> bytes:
        stream = b"".join(packets.tobytes() for packets in self._output)
        self._output.clear()
        return stream
