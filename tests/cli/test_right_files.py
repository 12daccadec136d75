"""Whatever is sent, repeated and lost, status 0 means the right bytes."""

import contextlib
import functools
import io
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import blindofdm as bo
from blindofdm.cli import main
from blindofdm.cli.listening import Listening
from blindofdm.transport.files import ReceivedFiles
from blindofdm.transport.in_order import InOrder
from blindofdm.transport.numbering import file_number

DATA = np.random.default_rng(7).bytes(3000)
COMMAND = [sys.executable, "-m", "blindofdm"]


def cut(data, size, number=None):
    """Return the packets of a file as `tx --framing burst` numbers them."""
    if number is None:
        number = file_number(zlib.crc32(data), len(data), size, "burst")
    starts = range(0, max(len(data), 1), size)
    return [bo.Packet(number, at // size, at == starts[-1], data[at : at + size]) for at in starts]


@st.composite
def files(draw):
    """Files that share their start, their end or both, and differ in a few places."""
    found = set()
    for _ in range(draw(st.integers(1, 3))):
        data = bytearray(DATA[: draw(st.sampled_from([0, 7, 24, 24, 24, 31]))])
        for place in draw(st.sets(st.integers(0, 30), max_size=2)):
            data[place : place + 1] = bytes(255 - one for one in data[place : place + 1])
        found.add(bytes(data))
    return sorted(found)


@st.composite
def passes(draw, sent, sizes=(4, 6, 8, 40)):
    """Return (file, packet size, which of its packets come) for each pass."""
    chosen = []
    for _ in range(draw(st.integers(1, 5))):
        data, size = draw(st.sampled_from(sent)), draw(st.sampled_from(sizes))
        count = len(cut(data, size))
        edge, losses = draw(st.integers(0, count)), draw(st.sets(st.integers(0, count - 1)))
        some = set(range(count)) - losses
        kept = draw(st.sampled_from([range(count), range(edge), range(edge, count), some]))
        chosen.append((data, size, sorted(kept)))
    return chosen


def receive(packets):
    """Return the whole files, the number of others, and the same for a pipe."""
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.closing(ReceivedFiles(f"{folder}/out", 4)) as received:
            received.deliver(packets)
            received.flush()
        assert len(os.listdir(folder)) == received.transfers
        whole = [Path(file.saved_as).read_bytes() for file in received.files if file.whole]
    for patient in True, False:
        piped = InOrder(pipe := io.BytesIO(), 4, patient)
        piped.deliver(packets)
        piped.flush()
        if patient:
            assert piped.incomplete == received.incomplete
            assert piped.incomplete or pipe.getvalue() == b"".join(whole)
        elif piped.transfers == 1:
            assert piped.incomplete or [pipe.getvalue()] == whole
    return whole, received.incomplete


@settings(max_examples=250)
@given(files().flatmap(passes))
def test_a_file_that_passes_for_whole_was_sent_and_none_is_lost(sent):
    packets = [cut(data, size)[at] for data, size, kept in sent for at in kept]
    numbers = {(cut(data, size)[0].transfer, data) for data, size, _ in sent}
    numbers |= {(zlib.crc32(data) % 16384, data) for data, _, _ in sent}
    assume(len(numbers) == len(dict(numbers)))  # as for all but a few pairs of files in 16,384
    whole, incomplete = receive(packets)
    heard = {data for data, _, kept in sent if kept}
    assert set(whole) <= heard and (incomplete or set(whole) == heard)
    for data, size, _ in sent:
        came = {at for *same, kept in sent if same == [data, size] for at in kept}
        other_sizes = any(one == data and other != size for one, other, _ in sent)
        all_at_once = (data, size, list(range(len(cut(data, size))))) in sent
        if all_at_once or (len(came) == len(cut(data, size)) and not other_sizes):
            assert data in whole


FORKS = [DATA[:24], DATA[:8] + DATA[100:116], DATA[:16] + DATA[200:215], DATA[:20]]


@settings(max_examples=200)
@given(passes(FORKS))
def test_files_that_start_alike_and_share_a_number_are_kept_apart(sent):
    rounds = [[cut(data, size, 7)[at] for at in kept] for data, size, kept in sent if kept]
    # A pass that goes on where another broke off cannot be told from it.
    assume(all(a[-1].last or b[0].sequence <= a[-1].sequence for a, b in zip(rounds, rounds[1:])))
    whole, _ = receive([packet for one in rounds for packet in one])
    assert set(whole) <= {data for data, _, _ in sent}
    assert set(whole) >= {data for data, size, kept in sent if len(kept) == len(cut(data, size))}


@pytest.mark.parametrize(
    ("number", "first", "second", "is_whole"),
    [
        (None, [0, 2], [1], True),
        (7, [0, 2], [1, 2], True),
        (7, [1, 2], [0, 1], True),
        (7, [0, 2], [0, 1], False),
    ],
)
def test_passes_are_joined_on_a_crc_or_an_overlap(number, first, second, is_whole):
    packets = cut(DATA[:12], 4, number)
    found = receive([packets[at] for at in first + second])
    assert found == (([DATA[:12]], 0) if is_whole else ([], 1))


def test_a_repeat_ends_the_wait_with_the_packet_that_was_missing(tmp_path):
    packets = cut(DATA, 500)
    with contextlib.closing(ReceivedFiles(str(tmp_path / "out"), 500)) as received:
        received.deliver(packets[:1] + packets[2:] + packets[:2])
        assert received.done and (tmp_path / "out").read_bytes() == DATA


def command(*words):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = main([*map(str, words), "--json"])
    return status, json.loads(printed.getvalue())


@functools.cache
def bursts(data, size, piped=False):
    """Return the samples of each packet, as `tx` sends them from a file or from a pipe."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "sent")
        if piped:
            os.mkfifo(source)
        writer = threading.Thread(target=source.write_bytes, args=[data])
        writer.start()
        if not piped:
            writer.join()
        command("tx", source, f"{folder}/a.cf32", "--framing=burst", "--packet-size", size)
        writer.join()
        samples = np.fromfile(f"{folder}/a.cf32", np.complex64)
    link = bo.Link(packet_size=size, framing="burst")
    length = (link.header_blocks + link.frame_blocks) * link.waveform.block_length
    return np.split(samples, length * np.arange(1, len(cut(data, size))))


def rx(folder, parts):
    np.concatenate([np.pad(part, 200) for part in parts]).tofile(f"{folder}/air.cf32")
    return command("rx", f"{folder}/air.cf32", f"{folder}/got", "--framing=burst")


@settings(max_examples=20)
@given(files().flatmap(lambda sent: passes(sent, (8, 12))), st.booleans())
def test_status_0_means_the_right_bytes_from_tx_to_rx(sent, piped):
    parts = [bursts(data, size, piped)[at] for data, size, kept in sent for at in kept]
    assume(parts)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "got").write_bytes(b"old")
        status, facts = rx(folder, parts)
        heard = {data for data, _, kept in sent if kept}
        assert Path(folder, "got").read_bytes() in (heard if facts["complete"] else {b"old"})
        assert status or {path.read_bytes() for path in Path(folder).glob("got*")} == heard


@pytest.mark.parametrize("second", [slice(None), slice(10, None)])
def test_a_pass_with_smaller_packets_completes_the_first(tmp_path, second):
    status, facts = rx(tmp_path, bursts(DATA, 500)[:4] + bursts(DATA, 200)[second])
    assert (status, facts["transfers"], (tmp_path / "got").read_bytes()) == (0, 1, DATA)


def test_the_end_of_a_pass_with_other_packets_does_not_pass_for_that_of_the_first(tmp_path):
    assert rx(tmp_path, bursts(DATA, 500)[:3] + bursts(DATA, 900)[3:])[0] == 1


def test_a_file_with_a_hole_replaces_nothing(tmp_path):
    for name in "got", "got.partial":
        (tmp_path / name).write_bytes(DATA)
    status, facts = rx(tmp_path, bursts(DATA, 500)[1:])
    assert (status, facts["file"]) == (1, f"{tmp_path}/got.partial.2")
    contents = [path.read_bytes() for path in sorted(tmp_path.glob("got*"))]
    assert contents == [DATA, DATA, bytes(500) + DATA[500:]]


def test_every_message_is_written(tmp_path):
    sender, sent = bo.Transmitter(bo.Link(framing="burst")), [b"%d" % at for at in range(120)]
    status, facts = rx(tmp_path, [sender.send(message)[0] for message in sent])
    assert (status, facts["transfers"]) == (0, 120)
    assert [Path(name).read_bytes() for name in [facts["file"], *facts["other_files"]]] == sent


def test_any_number_of_broken_messages_is_kept():
    whole, incomplete = receive([bo.Packet(at, 0, at % 2 == 0, b"x") for at in range(500)])
    assert (len(whole), incomplete) == (250, 250)


def test_a_pipe_that_ends_is_numbered_as_its_file():
    assert np.array_equal(np.hstack(bursts(DATA, 500, True)), np.hstack(bursts(DATA, 500)))


def test_live_streams_that_start_alike_get_numbers_of_their_own(monkeypatch):
    from blindofdm.cli import payload

    link, numbers = bo.Link(framing="burst"), iter([11, 12])
    monkeypatch.setattr(payload.secrets, "randbelow", lambda _: next(numbers))
    for expected in 11, 12:
        reading, writing = os.pipe()
        with open(reading, "rb") as pipe, open(writing, "wb", 0) as source:
            source.write(b"header")
            piped = payload.PipedPayload(pipe, io.BytesIO(), link)
            piped.read_ahead(0)
            sender, receiver = piped.transmitter(None), bo.Receiver(link)
            assert piped.ready(0)
            heard = receiver.push(sender.send(next(iter(piped)))) + receiver.finish()
            assert heard == [(expected, 0, True, b"header")] and not piped.ready(0)


@pytest.mark.parametrize(
    ("number", "engine"), [(signal.SIGINT, "numpy"), (signal.SIGTERM, "gnuradio")]
)
def test_a_signal_keeps_what_came_through_a_named_pipe(tmp_path, number, engine):
    if engine == "gnuradio":
        pytest.importorskip("gnuradio.gr")
    os.mkfifo(tmp_path / "air.cf32")
    with subprocess.Popen(
        [*COMMAND, "rx", "air.cf32", "got", "--framing=burst", f"--engine={engine}", "--json"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            with open(tmp_path / "air.cf32", "wb", 0) as pipe:
                # The silence is more than the pipe and a read hold, so the bursts have been taken.
                pipe.write(np.hstack(bursts(DATA, 500)[:4]).tobytes() + bytes(3 << 20))
                process.send_signal(number)
                facts = json.loads(process.communicate(timeout=100)[0])
        finally:
            process.kill()
    assert (process.returncode, facts["error"]) == (1, "interrupted")
    assert sorted(os.listdir(tmp_path)) == ["air.cf32", "got"]
    assert (tmp_path / "got").read_bytes() == DATA[:2000]


def test_kill_leaves_no_hidden_file_of_another_command(tmp_path):
    words = [*COMMAND, "tx", "-", "a.cf32"]
    with subprocess.Popen(words, cwd=tmp_path, stdin=subprocess.PIPE, bufsize=0) as process:
        process.stdin.write(bytes(1 << 21))
        assert len(os.listdir(tmp_path)) == 1
        process.terminate()
        assert process.wait(100) == 130
    assert os.listdir(tmp_path) == []


def test_damage_in_the_recording_ends_the_samples_and_is_noted():
    def chunks():
        yield "first"
        raise bo.InputError("damaged")

    listening = Listening(chunks(), lambda: False)
    assert list(listening) == ["first"] and str(listening.cut_by) == "damaged"


@pytest.mark.parametrize("output", ["got", "-"])
def test_a_reader_that_leaves_does_not_change_the_status(tmp_path, monkeypatch, output):
    monkeypatch.chdir(tmp_path)
    np.hstack(bursts(DATA, 500)).tofile("air.cf32")
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as gone, contextlib.redirect_stdout(gone):
        assert main(["rx", "air.cf32", output, "--framing=burst"]) == 0
