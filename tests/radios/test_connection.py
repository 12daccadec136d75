import socket
import threading

import pytest

from blindofdm import InputError
from blindofdm.radios import Pluto, RadioError, RadioSettings, explicit_uri
from blindofdm.radios.address import network_address
from blindofdm.radios.stand_in import description
from blindofdm.radios.stand_in.server import uri_of


@pytest.mark.parametrize(
    "uri", ["", " ", "ip:", "ip: ", "ip::30431", "ip:::", "ip:[]:1", "usb:", "usb:1", "127.0.0.1"]
)
def test_a_uri_that_would_make_libiio_search_is_refused(uri):
    with pytest.raises(InputError, match="no radio is searched for"):
        explicit_uri(f"pluto:{uri}")


@pytest.mark.parametrize(
    ("uri", "address"),
    [
        ("ip:127.0.0.1", ("127.0.0.1", 30431)),
        ("ip:localhost:99", ("localhost", 99)),
        ("ip:::1", ("::1", 30431)),
        ("ip:[::1]:99", ("::1", 99)),
        ("usb:1.2.5", None),
    ],
)
def test_explicit_uris_are_understood(uri, address):
    assert explicit_uri(f"Pluto:{uri}") == uri
    assert network_address(uri) == address


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"frequency": 915}, "from 47 MHz to 6 GHz, not 915 Hz"),
        ({"sample_rate": 1e5}, "sample rate"),
        ({"bandwidth": 1e8}, "bandwidth"),
        ({"tx_gain": 10}, "transmit gain"),
        ({"rx_gain": float("nan")}, "receive gain"),
    ],
)
def test_settings_beyond_the_chip_are_refused(changes, named):
    with pytest.raises(InputError, match=named):
        RadioSettings(**{"frequency": 915e6, **changes})


@pytest.fixture
def bound(port):
    with socket.socket() as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(("127.0.0.1", port))
        yield listener


def test_a_closed_port_is_reported(bound):
    with pytest.raises(RadioError, match="cannot reach the radio at ip:127.0.0.1.*refused"):
        Pluto(uri_of(bound))


def test_a_silent_port_is_reported(bound):
    bound.listen()
    with pytest.raises(RadioError, match="does not answer"):
        Pluto(uri_of(bound))


def test_another_kind_of_server_is_reported(bound):
    def greet():
        with bound.accept()[0] as connection:
            connection.recv(99)
            connection.sendall(b"hello\n")

    bound.listen()
    threading.Thread(target=greet, daemon=True).start()
    with pytest.raises(RadioError, match="no IIO daemon"):
        Pluto(uri_of(bound))


def test_another_kind_of_device_is_reported(radio, monkeypatch):
    monkeypatch.setitem(description.NAMES, description.PHY, "thermometer")
    with pytest.raises(RadioError, match="is not a Pluto"):
        Pluto(radio.name)
