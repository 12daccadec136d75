"""A station's status in a Qt window."""

from typing import Any

import gnuradio.gr as gr

from blindofdm import InputError
from blindofdm.station.status import CALLING, CONNECTED

from ._lifetime import KeptAlive
from ._ports import Inbox
from ._values import Pmt, field, from_pmt


class station_panel(KeptAlive, gr.basic_block):
    """Takes a station's `status` messages. `widget` shows the latest, beside the `label`."""

    def __init__(self, label: str = "") -> None:
        gr.basic_block.__init__(self, "blindofdm_station_panel", None, None)
        self._label, self._inbox = label, Inbox(self, "status", self._take)
        self._state, self._text = CALLING, ""

    def widget(self) -> Any:
        """Return a Qt widget: a light, the status line, and the latest event."""
        from PyQt5 import QtCore, QtWidgets

        from ._lights import GREEN, RED, REFRESH_MS, Light

        box, light, text = QtWidgets.QGroupBox(self._label), Light(), QtWidgets.QLabel()
        layout = QtWidgets.QHBoxLayout(box)
        layout.addWidget(light)
        layout.addWidget(text, 1)

        def refresh() -> None:
            light.show_state(self._state.title(), GREEN if self._state == CONNECTED else RED)
            text.setText(self._text)

        # Only Qt's own thread may touch a widget, so it looks here.
        timer = QtCore.QTimer(box)
        timer.timeout.connect(refresh)
        timer.start(REFRESH_MS)
        return box

    def _take(self, message: Pmt) -> None:
        if field(message, "text") is None:
            raise InputError("expected a station's status: connect its `status` port")
        status = from_pmt(message)
        notes = [f"{status['dropped']} dropped", f"{status['nonsense']} senseless", status["event"]]
        if "latency" in status:
            notes.insert(0, f"latency {1e3 * status['latency']:.0f} ms")
        self._state = status["state"]
        self._text = f"To {status['text']}\n{', '.join(filter(None, notes))}"
