"""The options of a radio, and opening one from them."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..errors import InputError
from ..radios import Pluto, RadioSettings, RadioSink, RadioSource, explicit_uri
from ..radios import is_radio as is_radio
from ..radios.settings import checked_channels
from ..units import format_quantity
from .options import quantity
from .signals import interrupt, on_ending_signal


def _decibels(text: str) -> float:
    try:
        return float(text.lower().removesuffix("db"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of decibels") from None


def _decibels_or_auto(text: str) -> float | None:
    return None if text.lower() == "auto" else _decibels(text)


def add_tuning_options(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    """Add what both directions share. Call `add_recording_options` first, if at all."""
    group = parser.add_argument_group("radio (pluto:ip:HOST or pluto:usb:BUS.DEVICE.INTERFACE)")
    group.add_argument(
        "--frequency", type=quantity, metavar="HZ", help="such as 915M or 2.4GHz; a radio needs it"
    )
    rate = format_quantity(RadioSettings.sample_rate, "S/s")
    group.description = f"A radio runs at {rate} unless --sample-rate is given."
    with suppress(argparse.ArgumentError):
        group.add_argument("--sample-rate", type=quantity, metavar="RATE", help="such as 2e6 or 2M")
    group.add_argument(
        "--bandwidth",
        type=quantity,
        metavar="HZ",
        help="of the analogue filter (default: the sample rate)",
    )
    return group


def add_gain_option(group: "argparse._ArgumentGroup", transmit: bool, *aliases: str) -> None:
    side = "tx" if transmit else "rx"
    text = "from -89.75 to 0, which is full power" if transmit else "about 0 to 70, or auto"
    group.add_argument(
        *aliases,
        f"--{side}-gain",
        dest=f"{side}_gain",
        type=_decibels if transmit else _decibels_or_auto,
        default=getattr(RadioSettings, f"{side}_gain"),
        metavar="DB",
        help=f"{text} (default: %(default)g)",
    )


def add_channels_option(group: "argparse._ArgumentGroup") -> None:
    group.add_argument(
        "--channels",
        type=int,
        metavar="1|2",
        help="antennas to receive on (default: one for each transmitter)",
    )


def add_radio_options(parser: argparse.ArgumentParser, transmit: bool) -> None:
    group = add_tuning_options(parser)
    add_gain_option(group, transmit, "--gain")
    if transmit:
        return
    add_channels_option(group)
    group.add_argument(
        "--duration", type=float, metavar="SECONDS", help="stop after this long; Ctrl-C stops too"
    )


def radio_settings_from(name: str, arguments: argparse.Namespace) -> RadioSettings:
    """Check the address and the settings, before anything is said to the radio."""
    explicit_uri(name)
    if arguments.frequency is None:
        raise InputError("a radio needs --frequency, such as 915M or 2.4GHz")
    gains = {key: value for key, value in vars(arguments).items() if key in ("tx_gain", "rx_gain")}
    rate = arguments.sample_rate or RadioSettings.sample_rate
    return RadioSettings(arguments.frequency, rate, arguments.bandwidth, **gains)


def receive_antennas_from(arguments: argparse.Namespace, default: int) -> int:
    asked = (arguments.channels, getattr(arguments, "antennas", None), default)
    return checked_channels(next(count for count in asked if count is not None))


@contextmanager
def open_radio_source(
    name: str, arguments: argparse.Namespace, antennas: int = 1
) -> Iterator[RadioSource]:
    """Receive on `antennas` unless the options say otherwise. Ctrl-C ends the chunks quietly."""
    settings = radio_settings_from(name, arguments)
    antennas = receive_antennas_from(arguments, antennas)
    source = RadioSource(Pluto(name), settings, antennas, arguments.duration)
    with source, on_ending_signal(source.stop):
        yield source


@contextmanager
def open_radio_sink(name: str, arguments: argparse.Namespace, antennas: int) -> Iterator[RadioSink]:
    settings = radio_settings_from(name, arguments)
    antennas = checked_channels(antennas)
    with on_ending_signal(interrupt), RadioSink(Pluto(name), settings, antennas) as sink:
        yield sink
