"""Three modems with 64 bins and a prefix of 16, behind one interface."""

import ctypes
import ctypes.util
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import gnuradio.blindofdm as blindofdm_blocks
import numpy as np
from gnuradio import blocks, digital, gr

import blindofdm as bo
from blindofdm.arrays import Array
from blindofdm.packets.modes import MODES
from blindofdm.simulation import Channel, ChannelSettings
from blindofdm.stages.averaging import INTERVAL

DEFAULT = bo.Waveform.preset("default")
# Zero samples after each packet of digital.ofdm_tx. Without them ofdm_rx loses 3 to 7% of packets.
_PACKET_GAP = 8


@dataclass(frozen=True)
class Reception:
    packets: int
    seconds: float
    cpu_seconds: float


def timed(work: Callable[[], object]) -> tuple[float, float]:
    """Return the elapsed and the CPU seconds, the latter over all threads."""
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - wall, time.process_time() - cpu


def through(settings: ChannelSettings, sent: Array) -> Array:
    """Every modem's signal gets the same channel, and noise for its own power."""
    sent = sent * (0.2 / np.sqrt(np.mean(np.abs(sent) ** 2)))
    # The preamble receivers need some samples after their last packet.
    received = Channel(settings, DEFAULT, 0.2**2).process(np.pad(sent, (0, 4000)))
    return received if settings.receivers > 1 else received[0]


def _run_flowgraph(samples: Array, receiver: list[object], data: bytes, size: int) -> Reception:
    """Time file source, receiver and sink, and count the packets that are really in `data`."""
    with tempfile.TemporaryDirectory() as folder:
        graph, sink = gr.top_block(), blocks.vector_sink_b(reserve_items=len(data))
        for port, antenna in enumerate(np.atleast_2d(samples)):
            antenna.tofile(name := f"{folder}/{port}")
            graph.connect(blocks.file_source(gr.sizeof_gr_complex, name), (receiver[0], port))
        for earlier, later in pairwise([*receiver, sink]):
            for port in range(later.input_signature().min_streams()):
                graph.connect((earlier, port), (later, port))
        seconds = timed(graph.run)

    def packets_in(stream: bytes) -> set[bytes]:
        return {stream[start : start + size] for start in range(0, len(stream), size)}

    return Reception(len(packets_in(bytes(sink.data())) & packets_in(data)), *seconds)


class Blind:
    """This project's receiver block. `fec` may be a mode. The `choices` are `Receiver`'s."""

    def __init__(
        self,
        packet_size: int,
        fec: str,
        framing: str = "stream",
        waveform: bo.Waveform = DEFAULT,
        **choices: Any,
    ) -> None:
        self._choices = choices
        if fec in MODES:
            self.name, self.link = (
                f"blindofdm, {fec}",
                bo.Link(waveform, "1/2", packet_size, mode=fec),
            )
        else:
            self.name = "blindofdm, " + ("uncoded" if fec == "none" else f"rate {fec}")
            self.link = bo.Link(waveform, fec, packet_size, framing)

    def send(self, data: bytes) -> Array:
        return bo.Transmitter(self.link).send(data)[0]

    def receive(self, samples: Array, data: bytes) -> Reception:
        receiver = bo.Receiver(self.link, len(np.atleast_2d(samples)), **self._choices)
        block = blindofdm_blocks.receiver(receiver)
        return _run_flowgraph(samples, [block], data, self.link.packet_size)


class Chain(Blind):
    """This project's stage blocks, with their default settings unless an `interval` is given."""

    def __init__(
        self,
        packet_size: int,
        method: str,
        waveform: bo.Waveform = DEFAULT,
        refine: bool = True,
        interval: int = INTERVAL,
        fec: str = "1/2",
    ) -> None:
        super().__init__(packet_size, fec, waveform=waveform)
        self.name, self._method = f"blindofdm stages, {method}", method
        self._refine, self._interval = refine, interval

    def receive(self, samples: Array, data: bytes) -> Reception:
        link, stages, antennas = self.link, blindofdm_blocks, len(np.atleast_2d(samples))
        chain = [
            stages.synchroniser(link, antennas),
            stages.cfo_estimator(link, antennas),
            stages.cfo_corrector(link, antennas),
            stages.covariance_accumulator(link, antennas, self._method, interval=self._interval),
            stages.channel_estimator(link, antennas, self._method),
            stages.ambiguity_resolver(link, antennas, refine=self._refine),
            stages.deframer(link, antennas),
            stages.equaliser(link, antennas),
            stages.packet_decoder(link),
        ]
        return _run_flowgraph(samples, chain, data, link.packet_size)


class _RoomyReceiver(digital.ofdm_rx):
    """With its default buffers, `ofdm_rx` drops every packet of 1,000 bytes or more."""

    def connect(self, *points: object) -> None:
        for point in points:
            block = point[0] if isinstance(point, tuple) else point
            if isinstance(block, gr.block):
                outputs = block.output_signature()
                for port in range(outputs.min_streams()):
                    block.set_min_output_buffer(port, (1 << 19) // outputs.sizeof_stream_item(port))
        super().connect(*points)


class GnuRadio:
    name = "digital.ofdm_rx"

    def __init__(self, packet_size: int) -> None:
        self.packet_size = packet_size

    def send(self, data: bytes) -> Array:
        return np.pad(self.bursts(data), ((0, 0), (0, _PACKET_GAP))).ravel()

    def bursts(self, data: bytes) -> Array:
        """Return one row of samples for each packet."""
        transmitter = digital.ofdm_tx(64, 16, "length", bps_payload=2, scramble_bits=True)
        # With the default buffers it stalls on packets of 1,000 bytes.
        transmitter.set_min_output_buffer(1 << 16)
        graph = gr.top_block()
        source = blocks.vector_source_b(list(data))
        tagger = blocks.stream_to_tagged_stream(1, 1, self.packet_size, "length")
        with tempfile.NamedTemporaryFile() as file:
            sink = blocks.file_sink(gr.sizeof_gr_complex, file.name)
            graph.connect(source, tagger, transmitter, sink)
            graph.run()
            sink.close()
            return np.fromfile(file.name, np.complex64).reshape(len(data) // self.packet_size, -1)

    def receive(self, samples: Array, data: bytes) -> Reception:
        kind = digital.ofdm_rx if self.packet_size <= 500 else _RoomyReceiver
        receiver = kind(64, 16, bps_payload=2, scramble_bits=True)
        return _run_flowgraph(samples, [receiver], data, self.packet_size)


class _FrameStatistics(ctypes.Structure):
    _fields_ = (
        ("frames", ctypes.c_uint),
        ("headers", ctypes.c_uint),
        ("payloads", ctypes.c_uint),
        ("bytes", ctypes.c_ulong),
    )


class Liquid:
    """liquid-dsp, called once for all the samples, so that no Python runs inside the timing."""

    name = "liquid-dsp ofdmflexframesync"
    library = ctypes.util.find_library("liquid")

    def __init__(self, packet_size: int, modulation: str = "qpsk", fec: str = "none") -> None:
        self.packet_size, self._c = packet_size, ctypes.CDLL(self.library)
        self._modulation, self._fec = modulation.encode(), fec.encode()
        self._c.ofdmflexframegen_create.restype = ctypes.c_void_p
        self._c.ofdmflexframesync_create.restype = ctypes.c_void_p
        self._c.ofdmflexframesync_get_framedatastats.restype = _FrameStatistics

    def send(self, data: bytes) -> Array:
        c = self._c
        codes = c.liquid_getopt_str2fec(self._fec), c.liquid_getopt_str2fec(b"none")
        properties = (ctypes.c_uint * 4)(
            c.liquid_getopt_str2crc(b"crc32"),
            *codes[::-1],
            c.liquid_getopt_str2mod(self._modulation),
        )
        generator = ctypes.c_void_p(c.ofdmflexframegen_create(64, 16, 0, None, properties))
        pieces = []
        for start in range(0, len(data), self.packet_size):
            payload = data[start : start + self.packet_size]
            c.ofdmflexframegen_assemble(generator, bytes(8), payload, len(payload))
            done = False
            while not done:
                pieces.append(np.empty(80, np.complex64))
                done = c.ofdmflexframegen_write(generator, pieces[-1].ctypes, 80)
        c.ofdmflexframegen_destroy(generator)
        return np.concatenate(pieces)

    def receive(self, samples: Array, data: bytes) -> Reception:
        c = self._c
        receiver = ctypes.c_void_p(c.ofdmflexframesync_create(64, 16, 0, None, None, None))
        c.ofdmflexframesync_decode_header_soft(receiver, int(self._fec != b"none"))
        c.ofdmflexframesync_decode_payload_soft(receiver, int(self._fec != b"none"))
        seconds = timed(lambda: c.ofdmflexframesync_execute(receiver, samples.ctypes, len(samples)))
        packets = c.ofdmflexframesync_get_framedatastats(receiver).payloads
        c.ofdmflexframesync_destroy(receiver)
        return Reception(packets, *seconds)


Modem = Blind | GnuRadio | Liquid
