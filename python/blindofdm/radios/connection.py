"""Opening a libiio context, or saying within seconds why that cannot be done."""

import errno
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import InputError
from .address import explicit_uri, has_own_port, network_address
from .errors import RadioError

TIMEOUT_SECONDS = 2.0

PHY, ADC, DAC = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"


def cause(error: OSError) -> str:
    """Say in a few words why a call into libiio or a socket failed."""
    # libiio reports both a time-out and a closed connection as a broken pipe.
    if isinstance(error, TimeoutError) or error.errno == errno.EPIPE:
        return "it does not answer"
    if error.errno == errno.EBUSY:
        return "another program is using it"
    return error.strerror.lower() if error.strerror else str(error)


def _load_libiio() -> Any:
    try:
        import adi  # noqa: F401
        import iio
    except ImportError as error:
        raise RadioError(
            f"a Pluto needs pyadi-iio ({error}); run: pip install pyadi-iio 'pylibiio<1'"
        ) from None
    except Exception as error:
        # The bindings fail in several ways when the C library is absent or of another version.
        raise RadioError(
            f"the Python bindings cannot load libiio ({error}); see `blindofdm doctor`"
        ) from None
    return iio


@contextmanager
def _reaching(uri: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RadioError(f"cannot reach the radio at {uri}: {cause(error)}") from None


def _knock(host: str, port: int) -> None:
    try:
        with socket.create_connection((host, port), TIMEOUT_SECONDS) as connection:
            connection.sendall(b"VERSION\r\n")
            if not connection.recv(256).lstrip(b"-")[:1].isdigit():
                raise OSError("what answers there is no IIO daemon")
    except socket.gaierror:
        # libiio can resolve these through Avahi where the system cannot.
        if not host.lower().endswith(".local"):
            raise
    except UnicodeError:
        raise OSError("that is no host name") from None


def check_reachable(uri: str) -> None:
    """Fail sooner than libiio would, and with the cause, if nothing answers at a network URI."""
    if address := network_address(uri):
        with _reaching(uri):
            _knock(*address)


def open_context(name: str) -> Any:
    """Return the `iio.Context` of the AD936x radio at `pluto:URI` or `URI`."""
    uri = explicit_uri(name)
    iio = _load_libiio()
    if has_own_port(uri) and iio.version[:2] < (0, 24):
        raise InputError(f"a port in the URI needs libiio 0.24 or later: leave it out of {uri}")
    check_reachable(uri)
    with _reaching(uri):
        context = iio.Context(uri)
        if uri != "local:":
            context.set_timeout(round(1000 * TIMEOUT_SECONDS))
    for device in (PHY, ADC, DAC):
        if context.find_device(device) is None:
            raise RadioError(f"{uri} is not a Pluto or an AD936x board: it has no {device}")
    return context
