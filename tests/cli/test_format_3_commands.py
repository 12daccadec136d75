"""`tx --mode`, and an `rx` that is told nothing."""

import hashlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.cli import main
from link_trials import noise
from stage_chain import run_stages

DATA = np.random.default_rng(4).bytes(20_000)
COMMAND = [sys.executable, "-m", "blindofdm"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("photo.jpg").write_bytes(DATA)

    def run(line):
        status = main([*line.split(), "--json"])
        return status, json.loads(capsys.readouterr().out)

    return run


def with_noise(samples, snr_db=10):
    added = noise(np.random.default_rng(0), len(samples)).ravel() * 0.2 * 10 ** (-snr_db / 20)
    return (samples + added).astype(np.complex64)


@pytest.mark.parametrize("engine", ["numpy", "gnuradio"])
def test_a_file_arrives_under_its_name(run, engine):
    if engine == "gnuradio":
        pytest.importorskip("gnuradio.gr")
    options = f"--mode 16qam-3/4 --call-sign N0CALL --level max --repair 0.1 --engine {engine}"
    status, sent = run(f"tx photo.jpg air.cs8 {options}")
    assert (status, sent["packets"], sent["repair_packets"]) == (0, 40, 4)
    status, facts = run(f"rx air.cs8 inbox/ --engine {engine}")
    heard = [facts[key] for key in ("file", "mode", "call_sign", "sha256")]
    assert heard == ["inbox/photo.jpg", "16qam-3/4", "N0CALL", hashlib.sha256(DATA).hexdigest()]
    assert status == 0 and Path("inbox/photo.jpg").read_bytes() == DATA
    status, facts = run(f"loopback photo.jpg --mode qpsk-3/4 --snr 15 --engine {engine}")
    assert (status, facts["identical"], facts["mode"]) == (0, True, "qpsk-3/4")


def test_half_as_much_repair_makes_up_for_a_late_start_and_eight_fades(run):
    Path("large").write_bytes(data := np.random.default_rng(5).bytes(300_000))
    run("tx large air.cf32 --mode qpsk-1/2 --repair 0.5")
    samples = np.fromfile("air.cf32", np.complex64)
    samples = samples[len(samples) // 6 :]
    for start in np.random.default_rng(6).integers(0, len(samples), 8):
        samples[start : start + 30_000] = 0
    with_noise(samples).tofile("air.cf32")
    status, facts = run("rx air.cf32 got")
    assert status == 0 and facts["packets_repaired"] > 150 and Path("got").read_bytes() == data


def test_a_later_run_completes_a_file(run):
    run("tx photo.jpg air.cf32 --mode qpsk-1/2")
    samples = np.fromfile("air.cf32", np.complex64)
    samples[:170_000].tofile("first.cf32")
    samples[150_000:].tofile("second.cf32")
    status, facts = run("rx second.cf32 got")
    assert status == 1 and facts["packets_needed"] == facts["packets_lost"] > 15
    assert not Path("got").exists() and Path(facts["file"]).exists()
    status, facts = run("rx first.cf32 got")
    assert status == 0 and facts["packets_resumed"] > 15
    assert [path.read_bytes() for path in Path().glob("got*")] == [DATA]


def test_forever_ends_when_its_listener_has_the_file(run):
    words, pipe = ["--format", "cs16"], subprocess.PIPE
    sender = [*COMMAND, "tx", "-", "-", "--mode=qpsk-3/4", "--repair=forever", *words]
    with subprocess.Popen(sender, stdin=pipe, stdout=pipe) as tx:
        try:
            tx.stdin.write(DATA)
            tx.stdin.close()
            tx.stdout.read(4_000_000)
            rx = [*COMMAND, "rx", "-", "-", *words]
            heard = subprocess.run(rx, stdin=tx.stdout, stdout=pipe, timeout=200)
            tx.stdout.close()
            assert (heard.returncode, heard.stdout, tx.wait(100)) == (0, DATA, 0)
        finally:
            tx.kill()


def test_a_stream_is_repaired_by_a_receiver_that_is_told_nothing():
    link = bo.Link(mode="qpsk-1/2")
    samples = bo.Transmitter(link, repair=0.25).send(DATA)[0]
    samples[30_000:36_000] = samples[250_000:256_000] = 0
    receiver = bo.Receiver(bo.Link(mode="auto"))
    packets = receiver.push(with_noise(samples)) + receiver.finish()
    assert b"".join(packet.payload for packet in packets) == DATA
    assert receiver.packets_repaired >= 2 and {packet.mode for packet in packets} == {"qpsk-1/2"}
    packets = run_stages(link, with_noise(samples)[None])[0]
    assert b"".join(packet.payload for packet in packets if not packet.service) == DATA


def test_a_call_sign_alone_is_shown(run):
    sender = bo.Transmitter(bo.Link(mode="qpsk-1/2"), call_sign="N0CALL")
    np.hstack(list(sender.send_packets([bo.Packet(0, 0, False, b"\x80", service=True)]))).tofile(
        "a.cf32"
    )
    status, facts = run("rx a.cf32 got")
    assert status == 1 and "from N0CALL" in facts["error"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--repair 0.5", "--mode"),
        ("--call-sign N0CALL", "--mode"),
        ("--mode auto", "for receivers"),
        ("--mode qpsk-9/10", "64qam-5/6"),
        ("--mode qpsk-1/2 --modulation 16qam", "--modulation"),
        ("--mode qpsk-1/2 --repair half", "fraction"),
        ("--mode qpsk-1/2 --repair -1", "from 0"),
        ("--mode qpsk-1/2 --repair forever", "without end"),
        ("--mode qpsk-1/2 --call-sign Ö", "ASCII"),
        ("--level -3", "-9"),
    ],
)
def test_a_bad_option_is_named_and_nothing_is_written(run, options, cause):
    status, facts = run(f"tx photo.jpg air.cf32 {options}")
    assert status == 2 and cause in facts["error"] and not Path("air.cf32").exists()
