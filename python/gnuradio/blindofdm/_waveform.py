"""The value of the waveform variable, which configures every block."""

import dataclasses
import os
from typing import Any, TypeAlias

from blindofdm import InputError, Link, Waveform
from blindofdm.waveform.files import load_waveform

LinkLike: TypeAlias = Link | Waveform | str | os.PathLike[str]


def waveform(
    base: LinkLike | None = "default",
    fec: str | None = None,
    packet_size: int | None = None,
    framing: str | None = None,
    *,
    mode: str | None = None,
    **fields: Any,
) -> Link:
    """Return the `Link` that `base` stands for, with any options or `Waveform` fields changed.

    `base` is a preset's name, a TOML file, a `Waveform` or a `Link`. None starts from `fields`.
    An empty `modulation`, `fec`, `framing` or `mode` keeps the base's.
    """
    if fields.get("modulation") == "":
        del fields["modulation"]
    if isinstance(base, str | os.PathLike):
        base = load_waveform(base)
    if base is None:
        link = Link(Waveform(**fields))
    elif isinstance(base, Waveform):
        link = Link(base.replace(**fields))
    elif isinstance(base, Link):
        link = dataclasses.replace(base, waveform=base.waveform.replace(**fields))
    else:
        raise InputError(f"waveform must be a waveform variable or a preset's name, not {base!r}")
    options: dict[str, Any] = {"fec": fec, "packet_size": packet_size, "framing": framing}
    options["mode"] = mode
    return dataclasses.replace(
        link, **{name: value for name, value in options.items() if value not in (None, "")}
    )


# Most blocks have a parameter named `waveform`, which hides the function.
as_link = waveform
