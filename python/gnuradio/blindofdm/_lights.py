"""Coloured labels for Qt. GNU Radio 3.10.1's own LED raises `TypeError` under Python 3.10."""

from PyQt5 import QtCore, QtWidgets

RED, GREEN = "#c62828", "#2e7d32"
REFRESH_MS = 100


class Light(QtWidgets.QLabel):
    def __init__(self) -> None:
        super().__init__()
        self.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
        self.setFixedSize(130, 40)

    def show_state(self, text: str, colour: str) -> None:
        if self.text() != text:
            self.setText(text)
            self.setStyleSheet(
                f"background: {colour}; color: white; font-weight: bold; border-radius: 6px"
            )


class LockLight(Light):
    def show_lock(self, locked: bool) -> None:
        self.show_state(*(("Locked", GREEN) if locked else ("No lock", RED)))
