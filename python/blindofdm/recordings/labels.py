"""What the names of arrays, columns and scalars say: which are I and Q, the rate, the frequency."""

import math
import re
from collections.abc import Iterable, Mapping

# In lower case and with letters only. XDelta, the time between samples, and InputCenter come from
# signal analysers.
_RATE_NAMES = ("fs", "samplerate", "samprate", "samplingrate", "samplingfrequency")
_FREQUENCY_NAMES = ("fc", "centerfrequency", "centrefrequency", "centerfreq", "inputcenter")
_PARTNERS = {
    "i": ("q",),
    "re": ("im",),
    "real": ("imag", "imaginary"),
    "inphase": ("quadrature", "quad"),
    "idata": ("qdata",),
    "xr": ("xi",),
}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")


def _words(name: str) -> tuple[str, ...]:
    """Split `rxI`, `rx_i` and `I (V)` alike."""
    joined = re.sub(r"(?i)in[-_ ]?phase", "inphase", name)
    return tuple(word.lower() for word in _WORD.findall(joined))


def quadrature_pairs(names: Iterable[str]) -> list[tuple[str, str]]:
    """Return the (I, Q) names that differ only in such a word, as `rx_re` and `rx_im` do."""
    by_words = {_words(name): name for name in names}
    return [
        (name, by_words[wanted])
        for words, name in by_words.items()
        for place, word in enumerate(words)
        for partner in _PARTNERS.get(word, ())
        if (wanted := (*words[:place], partner, *words[place + 1 :])) in by_words
    ]


def rate_and_frequency(scalars: Mapping[str, float]) -> tuple[float | None, float | None]:
    """Return what the scalars state. Of two with one name, the later counts."""
    stated = {
        re.sub("[^a-z]", "", key.rpartition(".")[2].lower()).removesuffix("hz"): value
        for key, value in scalars.items()
        if 0 < value < math.inf and not re.search(r"\d$", key)
    }
    rate = next((stated[key] for key in _RATE_NAMES if key in stated), None)
    if rate is None and "xdelta" in stated:
        rate = 1 / stated["xdelta"]
    return rate, next((stated[key] for key in _FREQUENCY_NAMES if key in stated), None)
