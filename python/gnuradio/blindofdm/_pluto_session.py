"""The steps that a flowgraph's Pluto blocks take together, around its start and at its end."""

import atexit
from typing import Any, Protocol

import gnuradio.gr as gr

from blindofdm import InputError

from ._packet_file_sink import packet_file_sink
from .outcome import Outcome


class Member(Protocol):
    """A Pluto block, which has tuned its radio through pyadi-iio by the time that it joins."""

    def _open(self) -> None:
        """Make gr-iio's block."""

    def _confirm(self) -> None:
        """Read the settings back."""

    def _begin(self) -> None:
        """Go on the air, just before the flowgraph starts."""

    def _sending(self) -> bool:
        """Tell whether a stream has yet to leave the radio."""

    def _watch(self) -> None:
        """Start to look after the running flowgraph."""


class Session:
    """Opens the radios when `flowgraph` starts, and gives the program its exit status.

    Each step is taken by all members before the next. A radio on USB takes one connection, so
    pyadi-iio must be done before gr-iio begins. And the two directions share a clock, so no gain
    goes up before every setting has been read back.
    """

    def __init__(self, flowgraph: gr.top_block) -> None:
        self._flowgraph, self._start = flowgraph, flowgraph.start
        outcomes = self._attributes(Outcome)
        self.outcome = outcomes[0] if outcomes else Outcome(flowgraph)
        self.members: list[Member] = []
        self._opened = self._started = False
        flowgraph.start = self._start_with_radios

    @staticmethod
    def of(flowgraph: Any) -> "Session":
        if not isinstance(flowgraph, gr.top_block):
            raise InputError("a Pluto block belongs in the top flowgraph, not in a hier block")
        if "_pluto_session" not in vars(flowgraph):
            flowgraph._pluto_session = Session(flowgraph)
        return flowgraph._pluto_session

    @property
    def has_window(self) -> bool:
        return hasattr(self._flowgraph, "top_layout")

    def open(self) -> None:
        if not self._opened:
            self._opened = True
            for member in self.members:
                member._open()
            for member in self.members:
                member._confirm()

    def progress(self) -> int:
        """Return 0 once every file is whole and all is sent, 2 if writing failed, and else 1."""
        sinks = self._attributes(packet_file_sink)
        if any(sink.exit_status() == 2 for sink in sinks):
            return 2
        whole = sinks and all(sink.complete() for sink in sinks)
        return int(not whole or any(member._sending() for member in self.members))

    def _attributes(self, kind: type) -> list[Any]:
        return [one for one in list(vars(self._flowgraph).values()) if isinstance(one, kind)]

    def _start_with_radios(self, *arguments: Any, **options: Any) -> None:
        if self._started:
            self._start(*arguments, **options)
            return
        self.open()
        for member in self.members:
            member._begin()
        self._started = True
        atexit.register(self.outcome.exit)
        self._start(*arguments, **options)
        for member in self.members:
            member._watch()
