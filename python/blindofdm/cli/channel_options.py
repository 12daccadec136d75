"""The options that describe a simulated channel and a faulty radio."""

import argparse
import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..simulation import CHANNELS, ChannelSettings, Faults
from ..simulation.settings import LARGEST_DRAWN_CFO, draw_start, settings_for
from ..units import parse_quantity, parse_seconds
from ..waveform import Waveform


def _parsed(parse: Callable[[str], float], text: str) -> float:
    try:
        return parse(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


_quantity, _seconds = partial(_parsed, parse_quantity), partial(_parsed, parse_seconds)


def _samples(text: str) -> int:
    count = _quantity(text)
    if count != int(count):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of samples")
    return int(count)


def _run(text: str) -> tuple[int, int]:
    start, colon, length = text.partition(":")
    if not colon:
        raise argparse.ArgumentTypeError(f"expected START:LENGTH, such as 100k:500, not {text!r}")
    return _samples(start), _samples(length)


# Each option sets the field of `Faults` that has its name.
_FAULT_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "--clock-ppm": (float, "PPM", "how fast the receiver's sample clock runs"),
    "--dc-spur-db": (float, "DB", "a DC spur against the signal; -6 is below it"),
    "--iq-imbalance": (float, "SHARE", "amplitude of the mirror image, such as 0.04"),
    "--phase-noise": (float, "RAD", "step of a random walk in phase, each sample"),
    "--cfo-drift": (float, "SPACINGS", "change of the offset in a million samples"),
    "--clip-db": (float, "DB", "clip this far above the mean power"),
    "--bits": (int, "BITS", "round I and Q to this many bits"),
    "--gain-step-db": (float, "DB", "a sudden change of gain"),
    "--gain-step-at": (_samples, "SAMPLE", "where it comes"),
    "--drops": (_run, "START:LENGTH", "samples that never arrive; may be repeated"),
    "--non-finite": (_run, "START:LENGTH", "NaN and infinite samples; may be repeated"),
    "--skip": (_samples, "SAMPLES", "start in mid-stream, after this many samples"),
    "--burst-length": (_samples, "SAMPLES", "pause after every so many samples"),
    "--silence": (_samples, "SAMPLES", "the length of each pause"),
    "--echo-db": (float, "DB", "a later copy of every path; with --channel flat, two paths"),
    "--echo-delay": (_samples, "SAMPLES", "how much later"),
    "--settling-gain-db": (float, "DB", "the receiver's excess gain until a burst starts"),
    "--settling-power-db": (float, "DB", "the sender's excess power as a burst starts"),
    "--settling-cfo": (float, "SPACINGS", "the sender's excess offset as a burst starts"),
    "--settling-time": (_samples, "SAMPLES", "the time constant of these three"),
    "--cfo-step": (float, "SPACINGS", "a sudden change of the carrier's frequency"),
    "--phase-step": (float, "RAD", "a sudden change of its phase"),
    "--carrier-step-at": (_samples, "SAMPLE", "where they come"),
    "--impulse-db": (float, "DB", "noise impulses, against the signal"),
    "--impulse-interval": (_samples, "SAMPLES", "the mean time between them"),
    "--impulse-length": (_samples, "SAMPLES", "the length of each"),
    "--tone-db": (float, "DB", "a tone at a random frequency, against the signal"),
    "--tone-hop": (_samples, "SAMPLES", "it takes a new frequency after every so many"),
    "--tone-sweep": (float, "SPACINGS", "change of its frequency in a million samples"),
    "--q-delay": (int, "SAMPLES", "Q comes late by so many, or early if negative"),
    "--lose-every": (_samples, "SAMPLES", "one in so many is lost"),
    "--repeat-every": (_samples, "SAMPLES", "one in so many comes twice"),
}


def add_path_options(parser: argparse.ArgumentParser) -> Any:
    """Add the options of the paths and the antennas, and return their group."""
    group = parser.add_argument_group("simulated channel")
    add = group.add_argument
    add(
        "--channel",
        default=ChannelSettings.channel,
        help=f"{', '.join(CHANNELS)}, taps such as 1,0,0.4j, or a .npy file of "
        "(taps, receivers, transmitters) (default: %(default)s)",
    )
    add("--delay-spread", type=_seconds, metavar="TIME", help="of a tdl channel (default: 300ns)")
    add(
        "--sample-rate",
        type=_quantity,
        metavar="RATE",
        help="scales the Doppler shift and the standard channels (default: 1M, or a numerology's)",
    )
    add("--receivers", type=int, metavar="N", help="antennas (default: the fewest that will do)")
    for end in "receive", "transmit":
        text = f"of the two outer {end} antennas, from 0 to 1 (default: 0)"
        add(f"--{end}-correlation", type=float, metavar="SHARE", help=text)
    add("--seed", type=int, default=0, help="chooses everything that is random (default: 0)")
    return group


def paths_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return those of these options that were given, as fields of `ChannelSettings`."""
    names = "delay_spread sample_rate receivers receive_correlation transmit_correlation seed"
    given = {name: getattr(arguments, name) for name in names.split()}
    given["channel"] = _name_or_taps(arguments.channel)
    return {name: value for name, value in given.items() if value is not None}


def add_channel_options(parser: argparse.ArgumentParser, sweep: bool = False) -> None:
    """A `sweep` has its own --snr, and no faults: its ideal receivers could not follow them."""
    add = add_path_options(parser).add_argument
    add(
        "--cfo",
        type=float,
        metavar="SPACINGS",
        help=f"carrier offset (default: drawn from the seed, within +-{LARGEST_DRAWN_CFO:g})",
    )
    add("--doppler", type=_quantity, default=0.0, metavar="HZ", help="largest Doppler shift")
    add(
        "--delay",
        type=_samples,
        metavar="SAMPLES",
        help="noise before the signal (default: drawn from the seed)",
    )
    if sweep:
        return
    add(
        "--snr",
        type=float,
        default=ChannelSettings.snr_db,
        metavar="DB",
        help="received signal over noise in the whole band (default: %(default)g)",
    )
    add = parser.add_argument_group("simulated radio faults").add_argument
    for option, (kind, metavar, text) in _FAULT_OPTIONS.items():
        action = "append" if kind is _run else "store"
        if default := getattr(Faults, option[2:].replace("-", "_")):
            text += f" (default: {default})"
        add(option, type=kind, metavar=metavar, help=text, action=action)


def _name_or_taps(text: str) -> Any:
    if text.lower().endswith(".npy"):
        try:
            return np.load(text)
        except (ValueError, EOFError):
            raise InputError(f"{text} is not a NumPy array of channel taps") from None
    try:
        return [complex(tap.replace(" ", "")) for tap in text.strip("[]() ").split(",")]
    except ValueError:
        return text


def channel_settings_from(arguments: argparse.Namespace, waveform: Waveform) -> ChannelSettings:
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    names = {field.name for field in dataclasses.fields(Faults)}
    settings = settings_for(
        waveform,
        snr_db=given.get("snr", ChannelSettings.snr_db),
        doppler=arguments.doppler,
        faults=Faults(**{name: given[name] for name in names & set(given)}),
        **paths_from(arguments),
    )
    start = draw_start(np.random.default_rng(settings.seed))
    return settings.replace(**{name: given.get(name, drawn) for name, drawn in start.items()})
