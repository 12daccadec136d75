"""What `rx` and `loopback` say about a reception."""

from typing import Any

from ..link.receiver import Receiver
from ..packets.format import FORMAT_VERSION
from ..packets.reassembly import Reassembler

_GAPS_SHOWN = 12


def reception_facts(receiver: Receiver, file: Reassembler) -> dict[str, Any]:
    return {
        "complete": file.complete,
        "bytes": file.bytes_ok,
        "packets_ok": file.packets_ok,
        "packets_lost": file.packets_lost,
        "end_seen": file.size is not None,
        "gaps": file.gaps,
        "cfo": receiver.status.cfo,
        "snr_db": receiver.status.snr_db,
        "acquisitions": receiver.acquisitions,
    }


def describe_gaps(file: Reassembler) -> str:
    gaps = file.gaps
    parts = [f"bytes {start}-{stop - 1}" for start, stop in gaps[:_GAPS_SHOWN]]
    if len(gaps) > _GAPS_SHOWN:
        parts.append(f"{len(gaps) - _GAPS_SHOWN} more (--json lists all)")
    if file.size is None:
        parts.append("the end of the file")
    return ", ".join(parts)


def why_nothing(receiver: Receiver) -> str:
    """Return one line on why no packet came."""
    if receiver.foreign_version is not None:
        return (
            f"the packets have link format {receiver.foreign_version}, and this release reads "
            f"format {FORMAT_VERSION}: upgrade it"
        )
    if receiver.acquisitions:
        return (
            f"locked at {receiver.status.snr_db:.1f} dB SNR, but no packet passed its check; "
            "the signal is too weak, or --modulation, --fec or --packet-size is not the sender's"
        )
    if receiver.signal_seen:
        return (
            "found a signal, but no packet in it; --waveform, --modulation, --fec and "
            "--packet-size must be the sender's"
        )
    return "no signal found: only noise, or another --waveform"
