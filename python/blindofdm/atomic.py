"""Output files that appear whole or not at all."""

import errno
import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, TypeAlias

from .errors import InputError

PathName: TypeAlias = str | os.PathLike[str]

STANDARD_STREAM = "-"
# These name a file that is already open, so renaming over what they point to would not reach it.
_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def atomic_output(path: PathName | int, seekable: bool = True) -> Iterator[IO[bytes]]:
    """Give a binary file that replaces `path` only if the `with` body succeeds.

    A symbolic link is written through, and an existing file keeps its permissions. Standard output
    ("-"), pipes and devices cannot be replaced: they get a copy of a temporary file at the end, or
    the bytes as they come if the caller needs no `seekable` file. So does an open descriptor.
    """
    name = path if isinstance(path, int) else os.fspath(path)
    mode = None if isinstance(name, int) or name == STANDARD_STREAM else _writable_mode(name)
    if isinstance(name, int) or not is_replaced(name):
        manager = _spooled(name) if seekable else _direct(name)
    elif mode is not None and scratch_folder(name) is None:
        manager = _spooled(name)
    else:
        manager = _renamed(name, mode)
    with naming_errors(name), manager as file:
        yield file


@contextmanager
def naming_errors(name: str | int) -> Iterator[None]:
    """Name the output in the error of a full disk, which comes without a name."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM and not error.filename and isinstance(name, str):
            error.filename = name
        raise


def is_replaced(path: str | int) -> bool:
    """Tell whether `path` is a plain file or a new name, and not a stream that is written on."""
    if isinstance(path, int) or path == STANDARD_STREAM or path.startswith(_DESCRIPTORS):
        return False
    return os.path.isfile(path) or not os.path.exists(path)


def scratch_folder(path: str | int) -> str | None:
    """Return the output's own folder if it can take temporary files, as /tmp may be in memory."""
    folder = os.path.dirname(os.path.realpath(str(path)))
    return folder if is_replaced(path) and os.access(folder, os.W_OK) else None


def check_writable(name: str) -> None:
    """Refuse a plain file that `atomic_output` would refuse, before any work is done for it."""
    if _writable_mode(name) is None:
        descriptor, partial = _create_beside(name)
        os.close(descriptor)
        os.unlink(partial)


@contextmanager
def made_folder(name: str) -> Iterator[None]:
    """Make a folder for outputs, and take it away again if the `with` body fails before any."""
    new, path = [], os.path.abspath(name)
    while not os.path.lexists(path):
        new.append(path)
        path = os.path.dirname(path)
    try:
        os.makedirs(name, exist_ok=True)
        yield
    except BaseException:
        for path in new:
            with suppress(OSError):
                os.rmdir(path)
        raise


def is_standard_output(path: PathName | None) -> bool:
    """Tell whether writing to `path` would mix with what a command prints."""
    if path is None or os.fspath(path) == STANDARD_STREAM:
        return path is not None
    try:
        return os.path.samestat(os.stat(path), os.fstat(sys.stdout.fileno()))
    except (OSError, ValueError):
        return False


def _cannot_write(name: str, cause: object) -> InputError:
    return InputError(f"cannot write {name}: {cause}")


def _writable_mode(name: str) -> int | None:
    """Return the mode of the existing file, or None for a new one."""
    if not name:
        raise InputError("the output's name is empty")
    if name.endswith(os.sep) or os.path.isdir(name):
        raise _cannot_write(name, "it names a folder, not a file")
    try:
        mode = os.stat(name).st_mode
    except FileNotFoundError:
        return None
    except OSError as error:
        raise _cannot_write(name, error.strerror) from None
    if not os.access(name, os.W_OK):
        raise _cannot_write(name, "the file is read-only")
    return mode


@contextmanager
def _closed_after(file: IO[bytes]) -> Iterator[IO[bytes]]:
    """Close `file`. After a failure its last flush fails too, and must not hide the first."""
    try:
        yield file
    except BaseException:
        with suppress(OSError):
            file.close()
        raise
    file.close()


@contextmanager
def _direct(name: str | int) -> Iterator[IO[bytes]]:
    if isinstance(name, int):
        with _closed_after(open(name, "wb", closefd=False)) as file:
            yield file
    elif name == STANDARD_STREAM:
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        # Truncating a descriptor's file would undo the shell's `>>`.
        with _closed_after(open(name, "ab" if name.startswith(_DESCRIPTORS) else "wb")) as file:
            yield file


@contextmanager
def _spooled(name: str | int) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as spool:
        yield spool
        spool.seek(0)
        with _direct(name) as file:
            shutil.copyfileobj(spool, file)


def _create_beside(name: str) -> tuple[int, str]:
    """Return the descriptor and the path of a new hidden file."""
    folder = os.path.dirname(os.path.realpath(name))
    partial = os.path.join(folder, f".blindofdm-{secrets.token_hex(6)}.part")
    try:
        return os.open(partial, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666), partial
    except FileNotFoundError:
        raise _cannot_write(name, f"the folder {folder} does not exist") from None
    except OSError as error:
        raise _cannot_write(name, error.strerror) from None


@contextmanager
def _renamed(name: str, mode: int | None) -> Iterator[IO[bytes]]:
    target = os.path.realpath(name)
    descriptor, partial = _create_beside(name)
    try:
        with open(descriptor, "w+b") as file:
            if mode is not None:
                os.chmod(partial, stat.S_IMODE(mode))
            yield file
        os.replace(partial, target)
    except BaseException:
        with suppress(FileNotFoundError):  # Ctrl-C may come just after the renaming
            os.unlink(partial)
        raise
