"""What an offset estimator takes and gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ...covariance import Statistic
from ...registry import ANY_OPTION
from ...waveform import Waveform


@dataclass(frozen=True)
class CfoEstimate:
    """An offset and its standard `error`, both in carrier spacings, and the methods behind it.

    A positive offset puts the received signal above the tuned frequency. The error does not cover
    a wrong whole part: `rivals` are the other offsets that the data allow, likeliest first.
    """

    offset: float
    error: float
    method: str
    rivals: tuple[float, ...] = ()

    def combined(self, other: "CfoEstimate") -> "CfoEstimate":
        """Return the inverse-variance mean of two independent estimates."""
        share = self.error**2 / (self.error**2 + other.error**2 + 1e-300)
        offset = self.offset + share * (other.offset - self.offset)
        method = f"{self.method}+{other.method}"
        return CfoEstimate(offset, other.error * share**0.5, method, self.rivals)


@dataclass(frozen=True)
class Method:
    """A statistic to average, and the way from that average and a waveform to an offset.

    `options` names the keywords that `estimate` reads. A method from outside the package has
    `check_own`, which refuses others.
    """

    name: str
    summary: str
    statistic: Callable[[Waveform], Statistic]
    estimate: Callable[..., CfoEstimate]
    guards: tuple[str, ...] = ("cp", "zp")
    options: tuple[str, ...] = ()
    check_own: Callable[[Mapping[str, Any]], None] | None = None

    def takes(self, option: str) -> bool:
        """Tell whether it has an option of this name."""
        return option in self.options or ANY_OPTION in self.options
