"""What `rx` and `loopback` say about a reception."""

from typing import Any

from ..link.diagnosis import Diagnosis, describe_interferer
from ..link.receiver import Receiver
from ..transport.partial import PartialFile
from ..transport.reassembly import Reassembler

_GAPS_SHOWN = 12
_NOTABLE_PPM = 100  # more than a crystal errs by


def _fallback_locks(receiver: Receiver) -> int:
    named = receiver.named_method
    return receiver.acquisitions - receiver.locks_by_method[named] if named else 0


def reception_facts(receiver: Receiver, file: Reassembler | PartialFile) -> dict[str, Any]:
    return {
        "complete": file.complete,
        "bytes": file.bytes_ok,
        "packets_ok": file.packets_ok,
        "packets_lost": file.packets_lost,
        "end_seen": file.size is not None,
        "gaps": file.gaps,
        "link_format": receiver.link.format_version,
        "mode": receiver.status.mode,
        "call_sign": receiver.call_sign,
        "cfo": receiver.status.cfo,
        "snr_db": receiver.status.snr_db,
        "acquisitions": receiver.acquisitions,
        "method": receiver.status.method,
        "named_method": receiver.named_method,
        "fallback_locks": _fallback_locks(receiver),
        "cfo_method": receiver.status.cfo_method,
        "refined": receiver.status.refined,
        "locks_by_method": dict(receiver.locks_by_method),
        "search_was_cut": receiver.search_was_cut,
        "clock_ppm": receiver.status.clock_ppm,
        "swapped": receiver.status.swapped,
        "q_delay": receiver.status.q_delay,
        "interferers": [one._asdict() for one in receiver.interferers],
    }


def transfer_facts(receiver: Receiver, stored: PartialFile | None) -> dict[str, Any]:
    """`stored` is that of a transfer with a manifest."""
    if stored is None:
        return {"packets_repaired": receiver.packets_repaired}
    return {
        "name": stored.manifest.name,
        "size": stored.size,
        "sha256": stored.manifest.sha256.hex(),
        "packets_repaired": stored.packets_repaired,
        "packets_resumed": stored.packets_resumed,
        "packets_needed": stored.packets_needed,
    }


def method_rows(receiver: Receiver) -> dict[str, str]:
    """Return the report's rows on what ran and what it corrected, if anything gave a lock."""
    locks, status = receiver.locks_by_method, receiver.status
    if not locks:
        return {}
    counted = (
        f"{name} ({count} of {receiver.acquisitions} locks)" for name, count in locks.items()
    )
    names = ", ".join(counted if len(locks) > 1 else locks)
    heard = {"mode": receiver.status.mode, "call sign": receiver.call_sign}
    rows = {label: text for label, text in heard.items() if text} | {
        "channel method": f"{names}, {'refined' if status.refined else 'not refined'}",
        "offset method": str(status.cfo_method),
    }
    if missed := _fallback_locks(receiver):
        rows["fallback"] = (
            f"{receiver.named_method} did not give {missed} of {receiver.acquisitions} locks, so "
            "this result is not its own; --no-refine judges it alone"
        )
    if receiver.search_was_cut:
        rows["search"] = "was cut short to keep up; --long-search may find more"
    if status.swapped:
        rows["I and Q"] = "were swapped, which is corrected"
    if status.q_delay:
        rows["Q"] = f"was a sample {'late' if status.q_delay > 0 else 'early'}, which is corrected"
    if abs(status.clock_ppm or 0) > _NOTABLE_PPM:
        rows["sample clock"] = f"{status.clock_ppm:+.0f} ppm"
    if receiver.interferers:
        rate = receiver.tuning.link_rate or receiver.tuning.sample_rate
        spacing = rate and rate / receiver.link.waveform.fft_size
        rows["removed"] = "; ".join(
            describe_interferer(one, spacing) for one in receiver.interferers
        )
    return rows


def describe_gaps(file: Reassembler | PartialFile) -> str:
    gaps = file.gaps
    parts = [f"bytes {start}-{stop - 1}" for start, stop in gaps[:_GAPS_SHOWN]]
    if len(gaps) > _GAPS_SHOWN:
        parts.append(f"{len(gaps) - _GAPS_SHOWN} more (--json lists all)")
    if file.size is None:
        parts.append("the end of the file")
    return ", ".join(parts)


def why_nothing(receiver: Receiver, found: Diagnosis | None = None) -> str:
    """Return one line on why no packet came."""
    found = found or receiver.diagnosis()
    causes = "too weak", "interferer", "method", "distortion"
    may_help = receiver.search_was_cut and found.cause in causes
    return found.message + "; --long-search tries harder" * may_help
