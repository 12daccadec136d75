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
        "method": receiver.status.method,
        "cfo_method": receiver.status.cfo_method,
        "refined": receiver.status.refined,
        "locks_by_method": dict(receiver.locks_by_method),
    }


def method_rows(receiver: Receiver) -> dict[str, str]:
    """Return the report's rows on what ran, if anything gave a lock."""
    locks, status = receiver.locks_by_method, receiver.status
    if not locks:
        return {}
    counted = (
        f"{name} ({count} of {receiver.acquisitions} locks)" for name, count in locks.items()
    )
    names = ", ".join(counted if len(locks) > 1 else locks)
    return {
        "channel method": f"{names}, {'refined' if status.refined else 'not refined'}",
        "offset method": str(status.cfo_method),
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
    if receiver.signal_seen and not receiver.refine:
        return (
            "found a signal, but no packet passed with the method's own estimate; it needs a "
            "stronger signal or another --method, or the link options are not the sender's"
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
