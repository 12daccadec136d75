"""A file sink that puts each packet in its place."""

import os

import gnuradio.gr as gr

from blindofdm import Reassembler

from ._lifetime import KeptAlive
from ._ports import Inbox, complain
from ._values import Pmt, pdu_packet
from ._waveform import LinkLike, as_link


class packet_file_sink(KeptAlive, gr.basic_block):
    """Writes the first transfer that comes on `packets` to `path`, with zeros for lost packets.

    An existing file is replaced only when the first packet comes. Gaps are logged at the end.
    """

    def __init__(self, waveform: LinkLike, path: str | os.PathLike[str]) -> None:
        gr.basic_block.__init__(self, "blindofdm_packet_file_sink", None, None)
        self._path, self._packet_size = path, as_link(waveform).packet_size
        existed = os.path.lexists(path)
        open(path, "ab").close()  # a path that cannot be written is refused before the run
        if not existed:
            os.remove(path)
        self._reassembler: Reassembler | None = None
        self._strays = 0
        self._inbox = Inbox(self, "packets", self._store)

    def complete(self) -> bool:
        """Tell whether the whole file has come."""
        return self._reassembler is not None and self._reassembler.complete

    def gaps(self) -> list[tuple[int, int]]:
        """Return the (start, stop) byte ranges lost before the furthest packet received."""
        return self._reassembler.gaps if self._reassembler else []

    def _store(self, message: Pmt) -> None:
        packet = pdu_packet(message)
        if self._reassembler is None:
            # Unbuffered, so that the file is whole on disk however the flowgraph ends.
            self._file = open(self._path, "wb", buffering=0)  # noqa: SIM115
            self._reassembler = Reassembler(self._file, self._packet_size)
        self._strays += not self._reassembler.add(packet)

    def stop(self) -> bool:
        self._inbox.drain()
        file = self._reassembler
        if file is None:
            complain(self, f"no packet came, so {self._path} was not written")
        elif not file.complete:
            missing = [f"bytes {start} to {stop - 1}" for start, stop in file.gaps[:10]]
            missing += ["more"] * (len(file.gaps) > 10) + ["its end"] * (file.size is None)
            complain(self, f"{self._path} lacks {', '.join(missing)}")
        if self._strays:
            complain(
                self, f"{self._strays} packets of other transfers were left out of {self._path}"
            )
        return super().stop()

    def __del__(self) -> None:
        if self.__dict__.get("_reassembler"):
            self._file.close()
