"""Gives a flowgraph's script the commands' exit status, and their one-line errors."""

import os
import signal
import stat
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from blindofdm import BlindOfdmError, InputError
from blindofdm.recordings import refuse_overwrite

from ._lifetime import running
from ._packet_file_sink import packet_file_sink

_INTERRUPTED = 130


def say(problem: object) -> None:
    with suppress(OSError):  # a closed terminal must not keep a radio from being silenced
        print(f"blindofdm: {problem}", file=sys.stderr, flush=True)


def other_than(input_file: str, output_file: str) -> str:
    """Return the name for a File Sink, which would empty the input if it were given that."""
    refuse_overwrite([input_file or None], [output_file])
    return "/dev/stdout" if output_file == "-" else output_file


class Outcome:
    """Made before the blocks of `flowgraph`, it turns a failure to set them up into status 2.

    `exit` asks the blocks that are attributes of `flowgraph`, and runs the `last_steps`, each of
    which may raise a `BlindOfdmError`.
    """

    def __init__(self, flowgraph: Any, input_file: str = "") -> None:
        self.flowgraph = flowgraph
        self.last_steps: list[Callable[[], None]] = []
        # A radio's blocks have threads that may hang or abort as Python shuts down.
        self.has_radio = False
        self.successor: list[str] = []
        """A command that takes over the process at the end. The status is its last argument."""
        self._exiting = threading.RLock()
        sys.excepthook = self._refuse
        # A File Source opens a folder, fails to read it, and leaves its flowgraph waiting.
        if input_file and stat.S_ISDIR(os.stat(input_file).st_mode):
            raise InputError(f"cannot read {input_file}: it names a folder, not a file")

    def exit(self, complete: bool = True) -> NoReturn:
        """End the program: with 0 for success, 1 for data missing, and 2 for bad input."""
        with self._exiting:
            status = max(int(not complete), self._take_last_steps())
            for block in list(vars(self.flowgraph).values()):
                if isinstance(block, packet_file_sink) and running(block):
                    block.close()
                if callable(getattr(type(block), "exit_status", None)):
                    status = max(status, block.exit_status())
            if self.has_radio:
                self._leave(status)
        sys.exit(status)

    def _take_last_steps(self) -> int:
        status = 0
        for step in self.last_steps:
            try:
                step()
            except BlindOfdmError as error:
                say(error)
                status = max(status, error.exit_status)
        return status

    def _refuse(self, kind: type[BaseException], error: BaseException, trace: Any) -> None:
        # GNU Radio's own blocks refuse a setting or a file with the last two.
        if isinstance(error, OSError) and error.filename:
            say(f"{error.filename}: {error.strerror}")
        elif isinstance(error, BlindOfdmError | OSError | RuntimeError | ValueError):
            say(error)
        elif not isinstance(error, KeyboardInterrupt):
            traceback.print_exception(error)
        self._take_last_steps()
        self._leave(_INTERRUPTED if kind is KeyboardInterrupt else getattr(error, "exit_status", 2))

    def _leave(self, status: int) -> NoReturn:
        with suppress(OSError):
            sys.stdout.flush()
        if self.successor:
            # It inherits this, so that a second Ctrl-C cannot cut it short.
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGHUP})
            os.execv(self.successor[0], [*self.successor, str(status)])
        os._exit(status)
