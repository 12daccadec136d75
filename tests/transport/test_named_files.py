"""Files with a manifest, on plain packets."""

import contextlib
import functools
import hashlib
import io
import itertools
import os
import tracemalloc

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.packets.format import pseudo_random_bytes
from blindofdm.transport import erasure
from blindofdm.transport.in_order import InOrder
from blindofdm.transport.names import safe_name
from blindofdm.transport.outgoing import OutgoingFile
from blindofdm.transport.services import Manifest, Service

DATA = np.random.default_rng(3).bytes(30_011)


def sent(data=DATA, name="photo.jpg", size=50, repair=0.0):
    for packet in OutgoingFile(io.BytesIO(data), name, size, repair):
        packet.mode = "qpsk-1/2"
        yield packet


def receive(target, packets):
    with contextlib.closing(bo.ReceivedFiles(target)) as files:
        files.deliver(packets)
        files.flush()
    return files


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def piped(packets, patient):
    output = InOrder(pipe := io.BytesIO(), 50, patient)
    output.deliver(packets)
    early = pipe.getvalue()
    output.flush()
    return early, pipe.getvalue(), output.incomplete


@pytest.mark.parametrize("length", [0, 1, 50, 51, 6400, 6401, len(DATA)])
def test_repair_packets_alone_give_a_file(tmp_path, length):
    repair = (packet for packet in sent(DATA[:length], repair=1.1) if packet.service)
    assert receive(tmp_path, repair).done
    assert contents(tmp_path) == {"photo.jpg": DATA[:length]}


@pytest.mark.parametrize("seed", range(5))
def test_any_k_packets_give_a_file_of_one_group(tmp_path, seed):
    manifest, *others = sent(DATA[:5000], repair=1.5)
    others = [packet for packet in others if not Manifest.read(packet)]
    chosen = [others[at] for at in np.random.default_rng(seed).permutation(250)[:100]]
    assert not receive(tmp_path / "few", [*chosen[:99], manifest]).done
    assert receive(tmp_path / "enough", [*chosen, manifest]).done
    assert (tmp_path / "enough").read_bytes() == DATA[:5000]


@pytest.mark.parametrize("period", [4, 5, 6, 10])
def test_losses_with_a_period_do_not_fall_on_one_group(tmp_path, period):
    kept = (packet for packet in sent(repair=0.6) if packet.sequence % period)
    assert receive(tmp_path, kept).done


def test_a_receiver_may_join_forever_at_any_time(tmp_path):
    for start in 300, 700, 1270, 2000:
        files = bo.ReceivedFiles(tmp_path / str(start))
        for count, packet in enumerate(itertools.islice(sent(repair=np.inf), start, None)):
            files.deliver([packet])
            if files.done or count > 650:
                break
        assert (tmp_path / str(start)).read_bytes() == DATA


def test_repair_is_as_the_format_specifies():
    """In GF(256), each byte of the rows lies on one polynomial, at 0, 1, x, x² and on."""
    powers = list(itertools.accumulate(range(254), lambda a, _: a << 1 ^ 285 * (a >> 7), initial=1))
    points, log = [0, *powers], {value: index for index, value in enumerate(powers)}
    packets = list(sent(DATA[:259], size=1, repair=0.1))
    shifts = pseudo_random_bytes("groups", 1024).view(">u4") % 3
    repair = [packet for packet in packets if packet.payload[:1] == b"\1" and packet.service]
    assert [packet.sequence for packet in repair] == list(range(261, 261 + 26))
    for packet in repair[:7]:
        row, value = packet.sequence // 3, 0
        group = (packet.sequence + int(shifts[row])) % 3
        for r in range(87):
            byte = (DATA[:259] + bytes(2))[3 * r + (group - int(shifts[r])) % 3]
            others = (point for point in points[:87] if point != points[r])
            weight = sum(log[points[row] ^ one] - log[points[r] ^ one] for one in others)
            value ^= byte and powers[(log[byte] + weight) % 255]
        assert packet.payload[1:] == bytes([value])
    sha256 = hashlib.sha256(DATA[:259]).digest()
    assert packets[0].payload == b"\0\1\0\1" + (259).to_bytes(8, "big") + sha256 + b"photo.jpg"


@pytest.mark.parametrize("second_size", [50, 37, 400])
def test_a_later_run_completes_a_file(tmp_path, second_size):
    (tmp_path / "out").write_bytes(b"old")
    first = receive(tmp_path / "out", list(sent())[:400]).first
    assert not first.whole and (tmp_path / "out").read_bytes() == b"old"
    ((start, stop),) = first.parts.gaps
    assert (
        stop == len(DATA) and contents(tmp_path)[os.path.basename(first.saved_as)] == DATA[:start]
    )
    second = list(sent(size=second_size))
    assert receive(tmp_path / "out", second[len(second) // 2 :]).done
    assert contents(tmp_path) == {"out": DATA}


def test_repair_packets_are_kept_for_a_later_run(tmp_path):
    packets = list(sent(repair=0.5))
    needed = receive(tmp_path, packets[600:]).first.stored.packets_needed
    assert 0 < needed < 301
    assert receive(tmp_path, packets[:340]).done and contents(tmp_path) == {"photo.jpg": DATA}


def test_other_packets_go_on_with_a_file_in_the_same_run(tmp_path):
    packets = [*list(sent())[:400], *list(sent(size=70))[200:], *list(sent(size=90))[:50]]
    files = receive(tmp_path / "out", packets)
    assert (files.transfers, files.incomplete, contents(tmp_path)) == (1, 0, {"out": DATA})


def test_a_file_whose_hash_differs_is_not_whole_and_is_received_again(tmp_path):
    packets = list(sent())
    wrong = [*packets[:9], bo.Packet(*packets[9][:3], bytes(50), mode="qpsk-1/2"), *packets[10:]]
    file = receive(tmp_path, wrong).first
    assert not file.whole and "hash" in file.doubt and "photo.jpg" not in contents(tmp_path)
    assert piped(wrong, True)[2] == 1
    assert receive(tmp_path, wrong + packets).done and contents(tmp_path) == {"photo.jpg": DATA}


@pytest.mark.parametrize("damage", ["remove", "edit", "state"])
def test_damage_to_what_was_kept_never_gives_a_wrong_file(tmp_path, damage):
    packets = list(sent())
    receive(tmp_path, packets[:400])
    (path,) = tmp_path.glob("*.resume" if damage == "state" else "*.partial")
    path.unlink() if damage == "remove" else path.write_bytes(b"something else" * 9)
    assert not receive(tmp_path, packets[390:]).done
    assert receive(tmp_path, packets).done and contents(tmp_path) == {"photo.jpg": DATA}


def test_data_with_no_manifest_is_kept_but_not_called_whole(tmp_path):
    file = receive(tmp_path / "out", (packet for packet in sent() if not packet.service)).first
    assert not file.whole and "hash" in file.doubt and contents(tmp_path) == {"out": DATA}


@pytest.mark.parametrize(
    ("name", "safe"),
    [
        ("../../up.txt", "up.txt"),
        ("/tmp/absolute", "absolute"),
        ("C:\\Users\\me\\a:b", "a_b"),
        ("..", "received"),
        ("folder/", "received"),
        (".profile", "profile"),
        ("-rf", "rf"),
        ("a\0b\n\x1b[2J\u202e", "a_b__[2J_"),
        ("Grüße 1.txt", "Grüße 1.txt"),
        ("é" * 120, "é" * 100),
    ],
)
def test_a_name_from_the_air_stays_in_the_folder(tmp_path, name, safe):
    folder = tmp_path / "a" / "b"
    folder.mkdir(parents=True)
    assert safe_name(name) == safe and receive(folder, sent(b"data", name)).done
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [folder / safe]


def test_a_name_from_the_air_replaces_nothing(tmp_path):
    (tmp_path / "a").write_bytes(b"mine")
    (tmp_path / "a.2").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "received").write_bytes(b"mine too")
    message = bo.Packet(5, 0, True, b"message", mode="qpsk-1/2")
    packets = [*sent(b"one", "a"), *sent(b"mine", "a"), *sent(b"one", "b"), message]
    assert receive(tmp_path, packets).incomplete == 0
    (tmp_path / "a.2").unlink()
    assert contents(tmp_path) == {
        "a": b"mine",
        "a.3": b"one",
        "b": b"one",
        "received": b"mine too",
        "received.2": b"message",
    }


def test_packets_that_make_no_sense_are_dropped(tmp_path):
    manifest, *rest = sent(DATA[:500], repair=0.5)
    number, described = manifest.transfer, Manifest.read(manifest)
    data = functools.partial(bo.Packet, number, mode="qpsk-1/2")
    nonsense = [
        *(data(0, False, manifest.payload[:cut], service=True) for cut in (0, 1, 20)),
        described._replace(packet_size=0).packet(0),
        described._replace(size=1 << 60).packet(0),
        *(data(10, True, bytes(50)), data(3, False, bytes(49)), data(1 << 27, False, bytes(50))),
        *(Service.FILE_REPAIR.packet(number, at, bytes(50)) for at in (2, 256)),
        Service.FILE_REPAIR.packet(number, 11, b"short"),
    ]
    files = receive(tmp_path, [manifest, *nonsense, *rest[3:]])
    assert files.transfers == 1 and contents(tmp_path) == {"photo.jpg": DATA[:500]}


def test_a_pipe_waits_for_repair_only_if_some_is_promised():
    def lossy(repair):
        return [packet for packet in sent(repair=repair) if packet[1:3] != (7, False)]

    holed = DATA[:350] + bytes(50) + DATA[400:]
    assert piped(lossy(0.1), patient=False) == (DATA, DATA, 0)
    assert piped(lossy(0), patient=False) == (holed, holed, 1)
    assert piped(lossy(0), patient=True) == (DATA[:350], holed, 1)
    assert piped(lossy(0) * 2 + list(sent()), patient=True) == (DATA, DATA, 0)


def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr("blindofdm.transport.outgoing._READ_BYTES", 1 << 12)
    monkeypatch.setattr("blindofdm.transport.partial._READ_BYTES", 1 << 8)
    peaks = []
    for length in 1280, 1280, 12_800:
        tracemalloc.start()
        packets = itertools.islice(sent(DATA[:length], size=1, repair=0.3), length // 6, None)
        assert receive(tmp_path / "out", packets).done
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 40_000  # under four bytes a packet, with the strips filling up


def test_without_the_library_a_sender_refuses_and_a_receiver_goes_on(tmp_path, monkeypatch):
    packets = list(sent(repair=0.5))
    monkeypatch.setattr(erasure, "is_installed", lambda: False)
    with pytest.raises(bo.InputError, match="zfec"):
        bo.Transmitter(bo.Link(mode="qpsk-1/2"), repair=0.5)
    with pytest.warns(UserWarning, match="zfec"):
        assert not receive(tmp_path, packets[20:]).done
    assert receive(tmp_path, packets[:20]).done


def test_a_file_that_shrinks_is_reported():
    packets = iter(OutgoingFile(file := io.BytesIO(DATA), "log", 50))
    file.truncate(100)
    with pytest.raises(bo.InputError, match="log became shorter"):
        list(packets)
