"""A stored recording of a file and of datagrams, each with losses and repair. Never remake it."""

import io
from pathlib import Path

import blindofdm as bo
from blindofdm import recordings
from blindofdm.transport.outgoing import OutgoingFile

DATA = bytes(range(256)) * 4 + b"link format 3"


def test_it_opens_whole_and_a_sender_still_makes_its_packets(tmp_path):
    samples = recordings.read(Path(__file__).parents[1] / "data" / "format3_transfer.cs8").samples
    receiver, files = bo.Receiver(bo.Link(mode="auto"), services=True), bo.ReceivedFiles(tmp_path)
    files.deliver(packets := receiver.push(samples) + receiver.finish())
    saved = [(Path(file.saved_as).name, Path(file.saved_as).read_bytes()) for file in files.files]
    assert saved[0] == ("stored.bin", DATA) and files.incomplete == 0
    assert [data for _, data in saved[1:]] == [b"one", b"two", b"three"]
    repaired = files.first.stored.packets_repaired, receiver.packets_repaired
    assert (repaired, receiver.call_sign) == ((20, 1), "N0CALL")
    sent = list(OutgoingFile(io.BytesIO(DATA), "stored.bin", 8, 0.2))[21:]
    assert packets[1 : 1 + len(sent)] == sent
