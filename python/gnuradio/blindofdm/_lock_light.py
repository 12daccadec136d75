"""The receiver's lock, as a light in a Qt window."""

from typing import Any

import gnuradio.gr as gr
import pmt

from blindofdm import InputError

from ._lifetime import KeptAlive
from ._ports import Inbox
from ._values import Pmt


class lock_light(KeptAlive, gr.basic_block):
    """Takes the receiver's `lock` messages. `widget` shows the latest."""

    def __init__(self) -> None:
        gr.basic_block.__init__(self, "blindofdm_lock_light", None, None)
        self._locked, self._inbox = False, Inbox(self, "lock", self._take)

    def widget(self) -> Any:
        """Return a Qt widget of the light."""
        from PyQt5 import QtCore

        from ._lights import REFRESH_MS, LockLight

        light = LockLight()
        light.show_lock(self._locked)
        # Only Qt's own thread may touch a widget, so it looks here.
        timer = QtCore.QTimer(light)
        timer.timeout.connect(lambda: light.show_lock(self._locked))
        timer.start(REFRESH_MS)
        return light

    def _take(self, message: Pmt) -> None:
        if not (pmt.is_pair(message) and pmt.is_bool(pmt.cdr(message))):
            raise InputError("expected true or false: connect the receiver's `lock` port")
        self._locked = pmt.to_bool(pmt.cdr(message))
