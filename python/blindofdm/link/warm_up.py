"""Have the compiled loops ready before samples flow, since a radio cannot wait for them."""

from functools import cache

import numpy as np

from ..acquisition.blocks import Blocks
from ..arrays import Array
from ..covariance import BlockProducts, CovarianceAccumulator
from ..covariance.windows import diagonal_mean
from ..demodulation.grid import Grid
from ..estimation.alphabet import fit_channel
from ..packets.decoder import FrameDecoder
from ..packets.layout import Link
from ..sync.cfo.symbols import residual_offset
from ..sync.presence import guard_shares
from ..sync.skew import guard_evidence
from ..sync.timing import find_timing
from ..sync.tones import without_tones
from ..waveform.framing import block_spectra
from .receiver import Receiver
from .transmitter import Transmitter


def _received(link: Link) -> Array:
    """Pass an empty message through a little noise and a receiver, and return the samples."""
    samples, receiver = Transmitter(link).send(b""), Receiver(link)
    parts = np.random.default_rng(0).standard_normal((*samples.shape, 2), np.float32)
    samples += 0.01 * parts.view(np.complex64)[..., 0]
    receiver.push(samples)
    receiver.finish()
    return samples


@cache
def warm_up() -> None:
    """Receive a little in each framing, once in a process. Other links use the same loops."""
    _received(Link(framing="burst"))
    _received(Link(mode="qpsk-1/2"))
    link = Link()
    samples, waveform = _received(link), link.waveform
    # The more expensive attempts and the stages have loops of their own.
    opening = samples[:, : (link.frame_blocks + 1) * waveform.block_length]
    timing = find_timing(opening, waveform)
    blocks = Blocks.cut(opening, waveform, timing)
    guard_evidence(without_tones(opening + 1, waveform)[0], waveform)
    guard_shares(blocks.samples, waveform, timing)
    for single in False, True:
        CovarianceAccumulator(BlockProducts(waveform), single=single).update(opening)
    diagonal_mean(np.eye(2, dtype=complex), np.arange(2), 1, 1)
    spectra = block_spectra(blocks.samples, waveform)
    fit = fit_channel(spectra, blocks.noise_variance, waveform, blocks.median_delay, blocks.samples)
    residual_offset(spectra, waveform, 1.0, blocks.noise_variance)
    frame = fit.symbols[: link.frame_blocks].astype(np.complex64)
    grid = Grid(0, waveform.block_length, frame, np.ones(frame.shape, np.float32))
    grid.errs_as_noise(waveform)
    FrameDecoder(link).likeliest_rotations(grid.cells, grid.sinr)
