"""The file behind the file sink, with the protections that the commands give theirs."""

import os
import stat
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

from blindofdm import InputError
from blindofdm.atomic import PathName, atomic_output, is_standard_output
from blindofdm.transport.names import check_folder

from ._console import claim_standard_output


def check_name(path: PathName) -> str:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError("path needs the name of a file to write, or - for standard output")
    return os.fspath(path)


def _being_read(target: str | int) -> bool:
    """Tell whether this process has the file open for reading, as a File Source has its own."""
    with suppress(OSError, ImportError):
        import fcntl

        wanted = os.stat(target)
        for descriptor in map(int, os.listdir("/dev/fd") if stat.S_ISREG(wanted.st_mode) else ()):
            with suppress(OSError):
                reading = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY
                if reading and os.path.samestat(wanted, os.fstat(descriptor)):
                    return True
    return False


class OutputFile:
    """Takes the place of `path` at `commit`. A path that cannot be written is refused at once."""

    _file: IO[bytes] | None = None

    def __init__(self, path: PathName) -> None:
        self.name = check_name(path)
        self.target: str | int = self.name
        if is_standard_output(path):
            self.target = claim_standard_output()
        elif self.name.endswith(os.sep) or os.path.isdir(path):
            os.makedirs(path, exist_ok=True)
            check_folder(self.name)
        elif not Path(path).is_fifo():
            existed = os.path.exists(path)
            open(path, "ab").close()
            if not existed:
                os.remove(os.path.realpath(path))
        self._pending = ExitStack()
        self._committed = False

    def refuse_input(self) -> None:
        if _being_read(self.target):
            raise InputError(f"the output {self.name} would replace an input of the flowgraph")

    def opened(self) -> IO[bytes]:
        if self._file is None:
            self.refuse_input()
            partial = self._pending.enter_context(atomic_output(self.target))
            # A descriptor of our own outlives the commit, for a flowgraph that was only locked.
            self._file = open(os.dup(partial.fileno()), "r+b")  # noqa: SIM115
        elif self._committed and os.fstat(self._file.fileno()).st_nlink == 0:
            raise InputError(f"more data came after {self.name} was closed")
        return self._file

    def commit(self) -> None:
        if self._file is not None:
            self._file.flush()
            self._pending.close()
            self._committed = True

    def discard(self, error: Exception) -> None:
        """Leave `path` as it was."""
        self._pending.__exit__(type(error), error, None)
        self.close()

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with suppress(OSError):
                file.close()

    __del__ = close
