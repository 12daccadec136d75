"""The transmitter and the receiver, stage by stage. Estimates travel as tags on their samples."""

from collections.abc import Callable
from typing import Any

from blindofdm import InputError, Link
from blindofdm.acquisition.estimators import FORGETTING, ChannelStep, OffsetStep
from blindofdm.arrays import MAX_ANTENNAS
from blindofdm.atomic import PathName
from blindofdm.checks import real_number
from blindofdm.covariance import CovarianceAccumulator
from blindofdm.dsp.tuning import Tuning
from blindofdm.link.bursts import check_refinement
from blindofdm.link.live import TIMEOUT
from blindofdm.stages.averaging import INTERVAL, CovarianceAveraging, check_interval
from blindofdm.stages.channel_estimation import ChannelEstimation
from blindofdm.stages.decoding import Decoding
from blindofdm.stages.equalising import Equalising
from blindofdm.stages.framing import Deframing, Framing
from blindofdm.stages.offset import OffsetCorrection, OffsetEstimation
from blindofdm.stages.resolution import Resolution
from blindofdm.stages.segments import SEGMENT_BLOCKS, SegmentStage
from blindofdm.stages.sending import MARGIN
from blindofdm.stages.synchronisation import LONGEST_SEGMENT, Synchroniser
from blindofdm.transport.encoder import TransportEncoder
from blindofdm.waveform import MAX_FFT_SIZE
from blindofdm.waveform.cells import check_blind_reception
from blindofdm.waveform.description import whole_number

from ._packet_block import PacketBlock
from ._ports import Ports
from ._sender_block import SenderBlock
from ._stage_block import StageBlock
from ._values import to_pmt
from ._waveform import LinkLike, as_link

# Each waiting block may carry a covariance of 300 kB, so few wait between these two stages.
_COVARIANCE_BATCH_BYTES = 1 << 18


def _samples(antennas: int) -> Ports:
    return Ports(whole_number("antennas", antennas, 1, MAX_ANTENNAS))


def _carriers(link: Link, ports: int | None = None) -> Ports:
    """One vector for each block, on `ports` ports or on one for each transmitter."""
    number = link.waveform.transmitters if ports is None else _samples(ports).number
    return Ports(number, width=len(link.waveform.used_carriers))


def _checked_offset(offset: float) -> float:
    return real_number("offset", offset, -MAX_FFT_SIZE, MAX_FFT_SIZE)


class _ChainBlock(StageBlock):
    # Nine Python blocks take turns at the interpreter. Several segments a call halves that cost.
    _batch_bytes = 1 << 22


class packet_encoder(SenderBlock):
    """Bytes or PDUs in, as for `transmitter`; a vector of symbols out for each block."""

    def __init__(
        self,
        waveform: LinkLike = "default",
        source: str = "stream",
        length_tag: str = "",
        margin: int = MARGIN,
        *,
        timeout: float | None = TIMEOUT,
        fill: bool = False,
        queue_limit: int = 0,
        file: PathName = "",
        mode: str = "",
        repair: float | str = 0,
        call_sign: str = "",
    ) -> None:
        link = as_link(waveform, mode=mode)
        settings = source, length_tag, margin, timeout, fill, queue_limit, file
        super().__init__(
            lambda: TransportEncoder(link, repair=repair, call_sign=call_sign),
            _carriers(link),
            *settings,
        )


class framer(StageBlock):
    """Vectors of symbols in; samples with a cyclic prefix or zero padding out."""

    def __init__(self, waveform: LinkLike = "default") -> None:
        link = as_link(waveform)
        inputs = _carriers(link)
        super().__init__(lambda: Framing(link.waveform), inputs, Ports(inputs.number))


class synchroniser(_ChainBlock):
    """Any samples in; the whole blocks of each burst out, in tagged segments.

    The rates and `tune` are those of `Receiver`, with 0 for None. The output has the link's rate.
    """

    _warms_up = True

    def __init__(
        self,
        waveform: LinkLike = "default",
        antennas: int = 1,
        segment_blocks: int = SEGMENT_BLOCKS,
        longest_segment: int = LONGEST_SEGMENT,
        *,
        sample_rate: float | None = None,
        link_rate: float | None = None,
        tune: float = 0.0,
    ) -> None:
        link, ports = as_link(waveform), _samples(antennas)
        tuning = Tuning(sample_rate or None, link_rate or None, tune)
        shortest = link.shortest_burst if link.framing == "burst" else 0
        settings = segment_blocks, longest_segment, tuning, shortest, bool(link.mode)
        super().__init__(lambda: Synchroniser(link.waveform, antennas, *settings), ports, ports)


class _Estimating(_ChainBlock):
    """Passes samples on with a tag on each segment, and publishes its findings on `port`."""

    def __init__(self, make_stage: Callable[[], SegmentStage], antennas: int, port: str) -> None:
        def reporting() -> SegmentStage:
            stage = make_stage()
            stage.on_report = self._publish
            return stage

        super().__init__(reporting, _samples(antennas), _samples(antennas), optional_output=True)
        self._findings = self._outbox(port)

    def _publish(self, findings: dict[str, Any]) -> None:
        if self._findings.connected:
            self._findings.publish(to_pmt(findings))


class cfo_estimator(_Estimating):
    """Tags the carrier offset every `interval` blocks. A `window` of 0 is the method's own.

    `options` are a registered method's.
    """

    def __init__(
        self,
        waveform: LinkLike = "default",
        antennas: int = 1,
        method: str = "auto",
        forgetting: float = FORGETTING,
        window: int = 0,
        interval: int = INTERVAL,
        options: dict[str, Any] | None = None,
    ) -> None:
        shape, self._forgetting = as_link(waveform).waveform, forgetting
        given = {"window": window or None, **(options or {})}
        super().__init__(
            lambda: OffsetEstimation(OffsetStep(shape, method, given), self._forgetting, interval),
            antennas,
            "estimate",
        )

    def set_forgetting(self, forgetting: float) -> None:
        """Change the average's forgetting factor."""
        self._stage.accumulator.forgetting = self._forgetting = forgetting


class cfo_corrector(_ChainBlock):
    """Removes the offset of the latest tag, and `offset` carrier spacings more."""

    def __init__(
        self, waveform: LinkLike = "default", antennas: int = 1, offset: float = 0.0
    ) -> None:
        shape, ports = as_link(waveform).waveform, _samples(antennas)
        self._offset = _checked_offset(offset)
        super().__init__(lambda: OffsetCorrection(shape, self._offset), ports, ports)

    def set_offset(self, offset: float) -> None:
        """Change the extra offset that is removed, in carrier spacings."""
        self._stage.offset = self._offset = _checked_offset(offset)


class covariance_accumulator(_ChainBlock):
    """Tags the running average of the statistic that `method` needs, every `interval` blocks."""

    _batch_bytes = _COVARIANCE_BATCH_BYTES

    def __init__(
        self,
        waveform: LinkLike = "default",
        antennas: int = 1,
        method: str = "auto",
        forgetting: float = FORGETTING,
        interval: int = INTERVAL,
        **options: Any,
    ) -> None:
        shape, ports, self._forgetting = as_link(waveform).waveform, _samples(antennas), forgetting
        memory, self._interval = options.pop("memory", None), interval
        step = ChannelStep(shape, method, options)

        def make_stage() -> CovarianceAveraging:
            accumulator = CovarianceAccumulator(
                step.statistic, self._forgetting, memory, single=True
            )
            return CovarianceAveraging(accumulator, self._interval, step.least_blocks)

        super().__init__(make_stage, ports, ports)

    def set_interval(self, interval: int) -> None:
        """Change the number of blocks between two covariances."""
        self._stage.interval = self._interval = check_interval(interval)

    def set_forgetting(self, forgetting: float) -> None:
        """Change the average's forgetting factor."""
        self._stage.accumulator.forgetting = self._forgetting = forgetting


class channel_estimator(_Estimating):
    """Turns each covariance tag into a channel estimate. `options` are the method's own.

    With no accumulator before it, it estimates every `interval` blocks.
    """

    _batch_bytes = _intake_bytes = _COVARIANCE_BATCH_BYTES

    def __init__(
        self,
        waveform: LinkLike = "default",
        antennas: int = 1,
        method: str = "auto",
        order: int | None = None,
        interval: int = INTERVAL,
        **options: Any,
    ) -> None:
        link, memory = as_link(waveform), options.pop("memory", None)

        def make_stage() -> ChannelEstimation:
            step = ChannelStep(
                link.cells, method, {"order": order, **options}, _samples(antennas).number
            )
            return ChannelEstimation(step, interval, memory)

        super().__init__(make_stage, antennas, "estimate")

    @staticmethod
    def accepts(waveform: LinkLike, antennas: int | None, method: str, **options: Any) -> bool:
        """Tell whether the registry allows these settings."""
        options.pop("memory", None)
        try:
            receivers = None if antennas is None else _samples(antennas).number
            ChannelStep(as_link(waveform).cells, method, options, receivers)
        except InputError:
            return False
        return True


class ambiguity_resolver(_Estimating):
    """Refines the tagged estimate on the constellation, fixes the rest by the pilots, and tracks.

    Without `refine` it holds each estimate, whose ambiguity the pilots alone fix.
    """

    def __init__(
        self,
        waveform: LinkLike = "default",
        antennas: int = 1,
        search: bool = False,
        refine: bool = True,
    ) -> None:
        link = self._link = as_link(waveform)
        self._search, self._refine = search, check_refinement(link, refine)
        check_blind_reception(link.waveform, _samples(antennas).number)
        super().__init__(lambda: Resolution(link, self._search, self._refine), antennas, "status")

    def set_refine(self, refine: bool) -> None:
        """Choose whether the constellation refines each estimate."""
        self._stage.refine = self._refine = check_refinement(self._link, refine)

    def set_search(self, search: bool) -> None:
        """Choose whether a search on the constellation comes before any estimate."""
        self._stage.search = self._search = search


class deframer(_ChainBlock):
    """Whole blocks in; a vector of the used carriers out for each."""

    def __init__(self, waveform: LinkLike = "default", antennas: int = 1) -> None:
        link = as_link(waveform)
        super().__init__(
            lambda: Deframing(link.waveform), _samples(antennas), _carriers(link, antennas)
        )


class equaliser(_ChainBlock):
    """Each antenna's carriers in; each transmitter's symbols out.

    `method` is "mmse", "zf" or your own, or for zero padding also "block-mmse" or "block-zf".
    """

    def __init__(
        self, waveform: LinkLike = "default", antennas: int = 1, method: str = "mmse"
    ) -> None:
        link, self._method = as_link(waveform), method
        inputs = _carriers(link, antennas)
        check_blind_reception(link.waveform, antennas)
        super().__init__(lambda: Equalising(link.waveform, self._method), inputs, _carriers(link))

    def set_method(self, method: str) -> None:
        """Change to another equaliser."""
        self._stage.method = self._method = method


class packet_decoder(PacketBlock, _ChainBlock):
    """Vectors of symbols in; payload bytes, packets and PDUs out, as for `receiver`."""

    def __init__(self, waveform: LinkLike = "default", length_tag: str = "") -> None:
        link = as_link(waveform)
        super().__init__(lambda: Decoding(link, self._publish_packets, length_tag), _carriers(link))
