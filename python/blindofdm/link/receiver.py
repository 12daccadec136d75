"""The streaming blind receiver.

The procedure is one generator that pauses whenever it needs samples that have not come. Every
decision therefore rests on the same samples however the input is cut into calls.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from ..acquisition.acquire import Acquirer
from ..acquisition.budget import NEW_FILTER, Budget
from ..acquisition.estimators import FORGETTING
from ..arrays import MAX_ANTENNAS, Array, as_antennas
from ..blas import one_blas_thread
from ..covariance.accumulator import check_forgetting
from ..demodulation.demodulator import Demodulator, LinkProtocol
from ..demodulation.reestimation import Reestimation
from ..dsp.hold import Waiting
from ..dsp.tuning import Tuning
from ..equalisation.equaliser import EQUALISERS as ALL_EQUALISERS
from ..equalisation.equaliser import external_equaliser
from ..errors import InputError
from ..packets.format import Packet
from ..packets.layout import Link
from ..sync.front_end import FrontEnd
from ..sync.interference import Interferer
from ..tracking.tracker import EQUALISERS, TrackerOptions
from ..waveform.cells import check_blind_reception
from ..waveform.description import one_of, whole_number
from .announced.protocol import FrameProtocol
from .bursts import BurstProtocol
from .diagnosis import Diagnosis, diagnose
from .report import Report
from .report import Status as Status
from .stream import StreamProtocol

_PIECE = 1 << 16  # samples taken in at a time, so that memory is flat for any size of call


class _Reported:
    """An attribute of a `Receiver` that its report keeps."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, receiver: "Receiver", owner: type | None = None) -> Any:
        return self if receiver is None else getattr(receiver._report, self._name)

    def __set__(self, receiver: "Receiver", value: Any) -> None:
        setattr(receiver._report, self._name, value)


class Receiver:
    """Finds a link's signal in (antennas, time) samples and returns its packets, in order.

    `push` any amount of samples, and `finish` at the end of the stream. If set, `on_status` is
    called with each new `Status`, and `on_symbols` with the (blocks, transmitters, used carriers)
    symbols of decoded frames.

    `method` and `cfo_method` are the names that `estimate_channel` and `estimate_cfo` take, and
    `method_options` and `cfo_options` their options. `covariance_forgetting` is the weight of each
    block against the next in the channel method's average.

    With `refine`, the constellation improves the method's estimate and the tracker then follows the
    channel; `forgetting` is the weight that it keeps in each block, or None to adapt it. If the
    method's estimate decodes nothing, refinement searches by itself, and the status says so.
    Without `refine` the method's own estimate equalises, and the pilots fix its ambiguity. It is
    made again every `interval` blocks: by default 1/(1 − covariance_forgetting).

    `equaliser` is "mmse", "zf" or a registered one. Both forgetting factors may be changed at any
    time.

    Samples that come at another `sample_rate` than the `link_rate`, or with the signal `tune` hertz
    above their centre, are converted first. Attempts to acquire draw on a budget that keeps the
    receiver faster than a radio. A `long_search` has none, and suits a difficult recording.

    A link with a `mode` receives every mode and size of link format 3. Only with `services` are
    the packets returned too that hold no data, such as a file's name and its repair.
    """

    on_status, on_symbols, on_frames, on_grid = (_Reported() for _ in range(4))

    def __init__(
        self,
        link: Link | None = None,
        antennas: int = 1,
        *,
        method: str = "auto",
        cfo_method: str = "auto",
        refine: bool = True,
        covariance_forgetting: float | None = FORGETTING,
        method_options: Mapping[str, Any] | None = None,
        cfo_options: Mapping[str, Any] | None = None,
        interval: int | None = None,
        equaliser: str = "mmse",
        forgetting: float | None = None,
        sample_rate: float | None = None,
        link_rate: float | None = None,
        tune: float = 0.0,
        long_search: bool = False,
        services: bool = False,
        on_status: Callable[[Status], None] | None = None,
        on_symbols: Callable[[Array], None] | None = None,
    ) -> None:
        self.link = link = link or Link()
        self.antennas = whole_number("antennas", antennas, 1, MAX_ANTENNAS)
        check_blind_reception(link.waveform, self.antennas)
        self.equaliser, external = ALL_EQUALISERS.key(equaliser), external_equaliser(equaliser)
        if not external:
            one_of("equaliser", equaliser, EQUALISERS)
        if interval is not None:
            interval = whole_number("interval", interval, 1, 1 << 40)
        self.packet_ends: list[float] = []
        """The input sample at which each packet of the last call's result ends."""

        self._choices: dict[str, Any] = {
            "method": method,
            "cfo_method": cfo_method,
            "refine": refine,
            "method_options": method_options,
            "cfo_options": cfo_options,
        }
        self._acquirer = Acquirer(
            link.cells, self.antennas, forgetting=covariance_forgetting, **self._choices
        )
        self.tuning = Tuning(sample_rate, link_rate, tune)
        self._choices |= {"interval": interval, "long_search": long_search, **vars(self.tuning)}
        self._choices["services"] = services
        self._front = FrontEnd(link.cells.waveform, self.antennas, self.tuning)
        options = TrackerOptions(self.equaliser, hold_channel=not refine)
        options.external = external.overwrite if external else None
        budget = Budget(link.cells.waveform, self.antennas, unlimited=bool(long_search))
        self._front.on_change = lambda: budget.spend(NEW_FILTER)
        self._front.on_remedy = budget.restore
        self._demodulator = demodulator = Demodulator(self._acquirer, budget, options)
        self.forgetting = forgetting
        self._report = report = Report(self._front, demodulator.controller, self.refine)
        report.named = self._acquirer.named
        self.on_status, self.on_symbols = on_status, on_symbols
        report.services, known = bool(services), (demodulator, self._front, report)
        schedule = None if refine else Reestimation(self._acquirer, self._front, interval)
        self._protocol: FrameProtocol | BurstProtocol | StreamProtocol
        if link.mode:
            self._protocol = FrameProtocol(*known, schedule)
        elif link.framing == "burst":
            self._protocol = BurstProtocol(link, *known)
        else:
            self._protocol = StreamProtocol(link, *known, schedule)
        self._procedure = self._receive()

    def _receive(self) -> Waiting[None]:
        protocol: LinkProtocol[Any] = self._protocol
        yield from self._demodulator.run(self._protocol.finder, protocol)
        self._report.unlock()

    def restarted(self) -> "Receiver":
        """Return a new receiver with the present settings, for another stream."""
        return Receiver(
            self.link,
            self.antennas,
            covariance_forgetting=self.covariance_forgetting,
            equaliser=self.equaliser,
            forgetting=self.forgetting,
            **self._choices,
        )

    @property
    def forgetting(self) -> float | None:
        """The tracker's forgetting factor, or None to adapt it. It may be set at any time."""
        return self._demodulator.options.forgetting

    @forgetting.setter
    def forgetting(self, value: float | None) -> None:
        self._demodulator.options.forgetting = check_forgetting(value, "the forgetting factor")

    @property
    def covariance_forgetting(self) -> float | None:
        """The forgetting factor of the channel method's average. It may be set at any time."""
        return self._acquirer.forgetting

    @covariance_forgetting.setter
    def covariance_forgetting(self, value: float | None) -> None:
        self._acquirer.forgetting = check_forgetting(value, "the covariance's forgetting factor")

    @property
    def tune(self) -> float:
        """The signal's centre, in hertz above the samples'. It may be set at any time."""
        return self.tuning.tune

    @tune.setter
    def tune(self, tune: float) -> None:
        self._front.retune(tune)
        self.tuning, self._choices["tune"] = self._front.tuning, tune

    @property
    def call_sign(self) -> str | None:
        """The last that a sender of link format 3 has given."""
        return self._report.call_sign

    @property
    def packets_repaired(self) -> int:
        """The lost packets of datagrams and live streams that repair has brought back."""
        return self._report.mender.repaired

    @property
    def refine(self) -> bool:
        """Whether the constellation refines the method's estimate."""
        return self._acquirer.refine

    @property
    def status(self) -> Status:
        """The lock and the latest estimates."""
        return self._report.status

    @property
    def locks_by_method(self) -> Counter[str]:
        """How many locks each channel method has given."""
        return self._report.locks_by_method

    @property
    def named_method(self) -> str | None:
        """The channel method that was asked for, or None for "auto"."""
        return self._acquirer.named

    @property
    def interferers(self) -> list[Interferer]:
        """The first few that were removed under a lock."""
        return self._report.interferers

    @property
    def acquisitions(self) -> int:
        """The locks so far."""
        return sum(self.locks_by_method.values())

    @property
    def signal_seen(self) -> bool:
        """Whether anything with this waveform's guard has been detected, decodable or not."""
        seen = self._demodulator.evidence
        # A narrow station can pass for a guard.
        return seen.known_cells or (seen.snr is not None and not self._front.interferers)

    @property
    def foreign_version(self) -> int | None:
        """The link format version of any packet that passed its check but is not ours to read."""
        return self._protocol.unpacker.foreign_version

    def diagnosis(self) -> Diagnosis:
        """Return the likeliest reason why no packet has come. That takes up to 0.2 s."""
        seen = self._demodulator.evidence
        return diagnose(self._front, self.link, seen, self.refine, self.foreign_version)

    @property
    def search_was_cut(self) -> bool:
        """Whether the budget has refused an attempt, so that a `long_search` might find more."""
        return self._demodulator.budget.ran_out

    def push(self, samples: ArrayLike, more: bool = False) -> list[Packet]:
        """Take more samples and return the packets that they complete.

        If `more` are at hand, say so: the last packets then wait for a full batch, which is faster.
        """
        array = as_antennas(samples)
        if len(array) != self.antennas:
            raise InputError(f"expected samples of {self.antennas} antennas, not {len(array)}")
        if self._front.ended:
            raise InputError("the stream is finished; a new one needs a new Receiver")
        with one_blas_thread:
            for first in range(0, array.shape[1], _PIECE):
                self._front.paused = not more and first + _PIECE >= array.shape[1]
                self._front.push(array[:, first : first + _PIECE])
                if next(self._procedure, True):
                    raise InputError("an earlier error ended this stream; make a new Receiver")
        if not more:
            self._report.give_up_repair(ended=False)
        return self._take_output()

    def finish(self) -> list[Packet]:
        """End the stream and return the packets still held."""
        self._front.finish()
        with one_blas_thread:
            next(self._procedure, None)
        self._report.give_up_repair(ended=True)
        return self._take_output()

    def _take_output(self) -> list[Packet]:
        report = self._report
        output, self.packet_ends, report.packets, report.ends = report.packets, report.ends, [], []
        return output
