"""What `rx` shows while it listens."""

import io
from contextlib import redirect_stderr

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.cli.progress import Progress
from blindofdm.transport.in_order import InOrder


class Radio:
    """Each chunk counts as two seconds."""

    sample_rate, samples, overflows = 1, 0, 0

    def __init__(self, chunks):
        self._chunks = chunks

    def __iter__(self):
        for chunk in self._chunks:
            self.samples += 2
            yield chunk


@pytest.mark.parametrize("terminal", [False, True])
def test_the_line_has_the_lock_the_snr_and_what_is_missing(terminal, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    link, silence = bo.Link(), np.zeros((1, 20_000), np.complex64)
    samples = bo.Transmitter(link).send(bytes(5000))
    samples[:, 3 * link.frame_length : 5 * link.frame_length] = 0
    chunks = [silence, silence, samples[:, : 9 * link.frame_length - 2000]]
    chunks.append(np.hstack([samples[:, chunks[-1].shape[1] :], silence]))
    receiver, outputs, shown = bo.Receiver(link), InOrder(io.BytesIO(), 500, False), io.StringIO()
    shown.isatty = lambda: terminal
    with redirect_stderr(shown):
        progress = Progress(Radio(chunks), receiver, outputs)
        for chunk in progress:
            outputs.deliver(receiver.push(chunk))
        progress.clear()
    first, *_, middle, last = shown.getvalue().removesuffix("\r\033[K").strip().splitlines()
    assert "2 s: searching, no packet yet" in first
    assert "6 s: decoding, SNR" in middle and "3000 bytes, 2 packets missing" in middle
    assert "4000 of 5000 bytes, 2 packets missing, waiting for a repeat" in last
    assert shown.getvalue().count("\n") == (0 if terminal else 3)
