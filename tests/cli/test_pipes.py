"""`tx` and `rx` between pipes."""

import io
import os
import subprocess
import sys

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.link import engine
from blindofdm.link.live import LiveInput
from blindofdm.pipes import ready
from blindofdm.transport.in_order import InOrder

DATA = np.random.default_rng(5).bytes(2000)
COMMAND = [sys.executable, "-m", "blindofdm"]


@pytest.mark.parametrize(
    "options", ["", "--framing burst", "--engine gnuradio", "--framing burst --engine gnuradio"]
)
def test_each_write_comes_out_while_the_pipe_is_open(options):
    if "gnuradio" in options:
        pytest.importorskip("gnuradio.gr")
    words, pipe = ["-", "-", "--format", "cs16", *options.split()], subprocess.PIPE
    tx = subprocess.Popen([*COMMAND, "tx", *words, "--timeout", "0.01"], stdin=pipe, stdout=pipe)
    rx = subprocess.Popen([*COMMAND, "rx", *words], stdin=tx.stdout, stdout=pipe)
    try:
        for written in DATA[:5], DATA[5:505], DATA[505:]:
            os.write(tx.stdin.fileno(), written)
            read = b""
            while len(read) < len(written):
                assert ready(rx.stdout, 100) and (piece := os.read(rx.stdout.fileno(), 9999))
                read += piece
            assert read == written
        tx.stdin.close()
        assert rx.communicate(timeout=100)[0] == b"" and rx.returncode == tx.wait(100) == 0
    finally:
        for process in tx, rx:
            with process:
                process.kill()


@pytest.mark.parametrize("framing", ["stream", "burst"])
def test_a_dry_source_is_filled_in_for_at_no_cost_in_acquisitions(framing):
    link, answers, sent = bo.Link(framing=framing), iter([False, False, False, True] * 4), []
    live = LiveInput(lambda seconds: next(answers), timeout=0, fill=True)
    engine.transmit(bo.Transmitter(link), [DATA[:300]] * 4, sent.append, live)
    assert len(sent) == 4 * 3 + 1
    receiver, packets = bo.Receiver(link), []
    engine.receive(receiver, sent, packets.extend, live=True)
    assert [packet.payload for packet in packets] == [DATA[:300]] * 4 + [b""]
    assert framing == "burst" or receiver.acquisitions == 1


def packets(text):
    """`a0 A1` is a transfer of two packets, each with its name as its payload."""
    words = text.split()
    return [
        bo.Packet(ord(one[0].lower()), int(one[1:]), one[0] < "a", one[:2].encode())
        for one in words
    ]


@pytest.mark.parametrize(
    ("came", "patient", "early", "late", "incomplete"),
    [
        ("a0 A1 B0 c0 C1", True, "a0A1B0c0C1", "", 0),
        ("a0 A1 a0 A1 B0", False, "a0A1B0", "", 0),
        ("a0 A2 a0 a1 A2", False, "a0..A2", "", 1),
        ("a0 A2 B0 a0 a1 A2", True, "a0a1A2B0", "", 0),
        ("a0 A2 B0", True, "a0", "..A2B0", 1),
        ("a0 B0", False, "a0B0", "", 1),
        ("a0 B0", True, "a0", "B0", 1),
        ("a9000000 A9000001", False, "a9A9", "", 1),
    ],
)
def test_a_pipe_gets_its_bytes_in_order(came, patient, early, late, incomplete):
    pipe = io.BytesIO()
    output = InOrder(pipe, 2, patient)
    output.deliver(packets(came))
    assert pipe.getvalue().replace(b"\0", b".").decode() == early
    output.flush()
    assert pipe.getvalue().replace(b"\0", b".").decode() == early + late
    assert output.incomplete == incomplete


def test_transfer_numbers_may_come_round_again():
    pipe = io.BytesIO()
    output = InOrder(pipe, 2, False)
    output.deliver([bo.Packet(number % 16384, 0, True, b"x") for number in range(17_000)])
    assert pipe.getvalue() == b"x" * 17_000 and output.incomplete == 0
