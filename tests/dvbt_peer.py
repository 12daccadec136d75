"""GNU Radio's DVB-T transmitter and receiver, wired as in its own examples."""

import numpy as np
from gnuradio import blocks, digital, dtv, fft, gr

CONSTELLATIONS = {"qpsk": dtv.MOD_QPSK, "16qam": dtv.MOD_16QAM, "64qam": dtv.MOD_64QAM}
BITS = {"qpsk": 2, "16qam": 4, "64qam": 6}


def _settings(mode, guard, modulation, code_rate):
    size, cells = {"2k": (2048, 1512), "8k": (8192, 6048)}[mode]
    rate = getattr(dtv, f"C{code_rate.replace('/', '_')}")
    points, kind = CONSTELLATIONS[modulation], getattr(dtv, f"T{mode}")
    signals = points, dtv.NH, rate, rate, getattr(dtv, f"GI_1_{guard[2:]}"), kind, 1, 0
    return size, size // int(guard[2:]), cells, points, rate, kind, signals


def _run(*chain):
    top = gr.top_block()
    top.connect(*chain)
    top.run()


def random_packets(count, seed=0):
    """Return transport packets whose headers are sound, and whose bytes are otherwise random."""
    packets = np.random.default_rng(seed).integers(0, 256, (count, 188), np.uint8)
    packets[:, 0], packets[:, 1] = 0x47, packets[:, 1] & 0x1F
    return packets


def transmit(folder, count, mode="2k", guard="1/32", modulation="16qam", code_rate="2/3"):
    """Return packets, and the unit-power samples of the `count` blocks that carry the first."""
    size, prefix, cells, points, rate, kind, signals = _settings(mode, guard, modulation, code_rate)
    packets = random_packets((count + 40) * cells * BITS[modulation] // 1632 + 100)
    packets.tofile(folder / "sent.ts")
    sink = blocks.file_sink(8, str(folder / "sent.cf32"))
    _run(
        blocks.file_source(1, str(folder / "sent.ts")),
        dtv.dvbt_energy_dispersal(1),
        dtv.dvbt_reed_solomon_enc(2, 8, 0x11D, 255, 239, 8, 51, 8),
        dtv.dvbt_convolutional_interleaver(136, 12, 17),
        dtv.dvbt_inner_coder(1, cells, points, dtv.NH, rate),
        dtv.dvbt_bit_inner_interleaver(cells, points, dtv.NH, kind),
        dtv.dvbt_symbol_inner_interleaver(cells, kind, 1),
        dtv.dvbt_map(cells, points, dtv.NH, kind, 1),
        dtv.dvbt_reference_signals(8, cells, size, *signals),
        digital.ofdm_cyclic_prefixer(size, size + prefix, 0, ""),
        sink,
    )
    sink.close()
    samples = np.fromfile(folder / "sent.cf32", np.complex64, count * (size + prefix))
    assert len(samples) == count * (size + prefix)
    return packets, samples / samples[len(samples) // 2 :].std()


def receive(recording, stream, mode="2k", guard="1/32", modulation="16qam", code_rate="2/3"):
    size, prefix, cells, points, rate, kind, signals = _settings(mode, guard, modulation, code_rate)
    sink = blocks.file_sink(1, str(stream))
    _run(
        blocks.file_source(8, str(recording)),
        dtv.dvbt_ofdm_sym_acquisition(1, size, cells * 1704 // 1512 + 1, prefix, 30),
        fft.fft_vcc(size, True, fft.window.rectangular(size), True, 1),
        dtv.dvbt_demod_reference_signals(8, size, cells, *signals),
        dtv.dvbt_demap(cells, points, dtv.NH, kind, 1),
        dtv.dvbt_symbol_inner_interleaver(cells, kind, 0),
        dtv.dvbt_bit_inner_deinterleaver(cells, points, dtv.NH, kind),
        blocks.vector_to_stream(1, cells),
        dtv.dvbt_viterbi_decoder(points, dtv.NH, rate, 768),
        dtv.dvbt_convolutional_deinterleaver(136, 12, 17),
        dtv.dvbt_reed_solomon_dec(2, 8, 0x11D, 255, 239, 8, 51, 8),
        dtv.dvbt_energy_descramble(8),
        sink,
    )
    sink.close()


def on_air(samples, snr_db, echo=(0.0, 1), seed=0):
    """Add an `echo` of this size and delay, and noise against all that is received."""
    size, delay = echo
    heard = (samples + size * np.r_[np.zeros(delay), samples[:-delay]]) / np.hypot(1, abs(size))
    noise = np.random.default_rng(seed).standard_normal((len(samples), 2), np.float32)
    return (heard + noise.view(np.complex64)[:, 0] * 10 ** (-snr_db / 20) / 2**0.5).astype("c8")
