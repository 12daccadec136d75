"""Where caches and settings go for a user with no home folder, as in a service or a container."""

import os
import stat
import tempfile
from contextlib import suppress


def home_is_writable() -> bool:
    home = os.path.expanduser("~")
    return os.path.isabs(home) and os.path.isdir(home) and os.access(home, os.W_OK)


def private_folder() -> str:
    """Return a temporary folder that is this user's alone, since a cache may hold code."""
    if os.name != "posix":
        return tempfile.gettempdir()  # which is the user's own there
    folder = os.path.join(tempfile.gettempdir(), f"blindofdm-cache-{os.geteuid()}")
    with suppress(FileExistsError):
        os.mkdir(folder, 0o700)
    found = os.lstat(folder)
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder


def house_matplotlib() -> None:
    """Without a home, Matplotlib warns and lists the fonts anew at each start, or else fails."""
    if "MPLCONFIGDIR" not in os.environ and not home_is_writable():
        with suppress(OSError):
            os.environ["MPLCONFIGDIR"] = os.path.join(private_folder(), "matplotlib")
