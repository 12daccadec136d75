"""The aiming panel's face."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from PyQt5 import QtCore, QtWidgets

from blindofdm.radios import RadioError
from blindofdm.units import format_quantity

from ._lights import RED, REFRESH_MS, Light, LockLight
from ._radio_controls import Controls

_RECENT_REFRESHES = 20
_BAR_DB = -10, 40


def _figure(value: float, form: str, unit: str) -> str:
    return f"{value:{form}} {unit}" if math.isfinite(value) else "–"


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


class AimingWidget(QtWidgets.QWidget):
    """Shows what `read` returns. `spacing` is the carriers' in hertz, if it is known."""

    def __init__(
        self,
        read: Callable[[], Any],
        controls: Controls,
        spacing: float | None,
        on_tuned: Callable[[float], None],
    ) -> None:
        super().__init__()
        self._read, self._controls = read, controls
        self._spacing, self._on_tuned = spacing, on_tuned
        self._best = -math.inf
        self._counts: deque[tuple[int, int]] = deque(maxlen=_RECENT_REFRESHES)
        self.lock, self.clipping, self.snr = LockLight(), Light(), QtWidgets.QLabel()
        self.figures, self.note, self.answer = (QtWidgets.QLabel() for _ in range(3))
        self.bar = QtWidgets.QProgressBar()
        self.bar.setRange(*(10 * edge for edge in _BAR_DB))
        self.frequency = self._box(" MHz", 6, (0, 1e5), 0.1, 1e6, controls.set_frequency)
        self.gain = self._box(" dB", 1, controls.gain_range, 2, 1, controls.set_gain)
        self._lay_out()
        self._show_settings("")
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(REFRESH_MS)
        self.refresh()

    def _box(
        self,
        suffix: str,
        decimals: int,
        span: tuple[float, float],
        step: float,
        unit: float,
        change: Callable[[float], None],
    ) -> QtWidgets.QDoubleSpinBox:
        box = QtWidgets.QDoubleSpinBox()
        box.setSuffix(suffix)
        box.setDecimals(decimals)
        box.setRange(*span)
        box.setSingleStep(step)
        box.setKeyboardTracking(False)  # or typing 915 would tune to 9 and 91 first
        box.valueChanged.connect(lambda value: self._change(change, value * unit))
        return box

    def _lay_out(self) -> None:
        self.snr.setStyleSheet("font-size: 24pt; font-weight: bold")
        self.snr.setMinimumWidth(270)
        self.note.setStyleSheet("font-weight: bold")
        for line in self.note, self.answer:
            line.setMinimumHeight(2 * line.fontMetrics().lineSpacing() + 4)
        for line in self.figures, self.note, self.answer:
            line.setWordWrap(True)
        reset = QtWidgets.QPushButton("Reset best")
        reset.clicked.connect(self._forget_best)
        frequency, gain = QtWidgets.QLabel("Frequency"), QtWidgets.QLabel("Gain")
        rows = QtWidgets.QVBoxLayout(self)
        for widgets in (
            (self.lock, self.clipping, self.snr, self.bar, reset),
            (self.figures,),
            (self.note,),
            (frequency, self.frequency, gain, self.gain, self.answer),
        ):
            rows.addLayout(row := QtWidgets.QHBoxLayout())
            for widget in widgets:
                row.addWidget(widget, int(widget in (self.bar, self.answer)))

    def _forget_best(self) -> None:
        self._best = -math.inf

    def _change(self, change: Callable[[float], None], value: float) -> None:
        try:
            change(value)
            self._show_settings("")
        except RadioError as error:
            self._show_settings(str(error))
        self._on_tuned(self._controls.frequency)

    def _show_settings(self, refusal: str) -> None:
        controls = self._controls
        for box, value in (self.frequency, controls.frequency / 1e6), (self.gain, controls.gain):
            with QtCore.QSignalBlocker(box):
                box.setValue(value)
        self.answer.setText(_sentence(refusal or controls.assurance))
        self.answer.setStyleSheet(f"color: {RED}" if refusal else "")

    def refresh(self) -> None:
        now = self._read()
        self.lock.show_lock(now.locked)
        self.clipping.show_state(*(("Clipping", RED) if now.clipping else ("No clipping", "gray")))
        known = math.isfinite(now.snr_db)
        self._best = max(self._best, now.snr_db) if known else self._best
        self.snr.setText(f"SNR {_figure(now.snr_db, '.1f', 'dB')}")
        low, high = _BAR_DB
        self.bar.setValue(round(10 * (min(max(now.snr_db, low), high) if known else low)))
        self.bar.setFormat(f"best {_figure(self._best, '.1f', 'dB')}")
        offset = _figure(now.cfo, "+.2f", "spacings")
        if self._spacing and math.isfinite(now.cfo):
            offset = f"{format_quantity(10 * round(now.cfo * self._spacing / 10))} ({offset})"
        self._counts.append((now.packets_ok, now.packets_lost))
        good, lost = (new - old for new, old in zip(self._counts[-1], self._counts[0]))
        lately = f", {lost / (good + lost):.0%} lost lately" if good else ""
        self.figures.setText(
            f"Offset {offset}    |    Peak {_figure(now.peak_db, '.1f', 'dB of full scale')}"
            f"    |    Packets {now.packets_ok:,} good, {now.packets_lost:,} lost{lately}"
        )
        advice = "The radio clips: lower the gain. " if now.clipping else ""
        self.note.setText(advice + _sentence(now.note))
