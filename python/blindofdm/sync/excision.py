"""Remove what surveys find: tones by the canceller, and what that leaves by a notch."""

import logging
from collections.abc import Callable

from ..arrays import Array
from ..dsp.notch import Notch
from ..waveform import Waveform
from .interference import Interferer, find_interferers, notch_for, survey_bins, tapered_mean
from .tones import ToneCanceller, without_tones

logger = logging.getLogger(__name__)

_CROWDED = 3.5  # tones at a time, beyond which a notch is far cheaper
_TONE_CREDIT = 4  # surveys without a tone that stop the canceller, since a tone may pause
# The notch stays while each band reaches no more than its width, and a bin, times these beyond the
# other. It is slower to narrow than to widen, since a station's skirts come and go.
_GROWTH, _SHRINKAGE = 0.12, 0.5


def _mirrored(bands: list[Interferer]) -> list[Interferer]:
    return [one._replace(frequency=-one.frequency) for one in bands]


class Excision:
    """Filters the samples of `source(first, stop)`. The `tones` are as the last survey saw them."""

    def __init__(self, source: Callable[[int, int], Array], waveform: Waveform) -> None:
        self._source, self._waveform = source, waveform
        self._one_bin = waveform.fft_size / survey_bins(waveform)
        self._mean: Array | None = None  # that the last survey saw
        self._tone_credit = 0
        self.tones: list[Interferer] = []
        self.stations: list[Interferer] = []
        self.canceller: ToneCanceller | None = None
        self.notch: Notch | None = None

    def readable(self, end: int) -> int:
        """Return how far the output is final, if the source is so up to `end`."""
        stop = self.canceller.readable(end) if self.canceller else end
        return stop - (self.notch.reach if self.notch else 0)

    def read(self, first: int, stop: int, settled: tuple[int, int]) -> Array:
        """The source will stay as it is in the `settled` stretch."""
        notch, canceller = self.notch, self.canceller
        if notch:
            first, stop = first - notch.reach, stop + notch.reach
        samples = canceller.read(first, stop, settled) if canceller else self._source(first, stop)
        return notch.apply(samples) if notch else samples

    def with_images_removed(self, samples: Array) -> Array:
        """Filter other samples likewise, and remove each station's mirror image too."""
        samples = without_tones(samples, self._waveform)[0] if self.canceller else samples
        bands = self.stations + _mirrored(self.stations)
        return notch_for(bands, self._waveform).apply(samples) if bands else samples

    def source_changed(self, mirrored: bool = False) -> None:
        self._mean = None
        if mirrored:
            self.tones, self.stations = _mirrored(self.tones), _mirrored(self.stations)
        self._make_filters()

    def _make_filters(self) -> None:
        waveform = self._waveform
        self.canceller = ToneCanceller(self._source, waveform) if self._tone_credit else None
        self.notch = notch_for(self.stations, waveform) if self.stations else None

    def survey(self, samples: Array) -> bool:
        """Look at some of the source's samples, and tell whether the filters have changed."""
        waveform = self._waveform
        # A constant is taken out exactly later on. One that has moved is a slow tone.
        spur, self._mean = self._mean, tapered_mean(samples)
        found = find_interferers(samples - (self._mean if spur is None else spur), waveform)
        rest, at_a_time = without_tones(samples, waveform) if found else (samples, 0)
        left = find_interferers(rest, waveform) if 0 < at_a_time <= _CROWDED else found
        stations = [one for one in found if any(one.overlaps(at, self._one_bin) for at in left)]
        self.tones = [one for one in found if one not in stations]
        self._tone_credit = _TONE_CREDIT if self.tones else max(self._tone_credit - 1, 0)
        # The canceller finds the tones by itself, so new ones are no change.
        if bool(self.canceller) == bool(self._tone_credit) and self._notch_fits(stations):
            return False
        self.stations = stations
        self._make_filters()
        logger.info("tones to cancel: %s; bands to notch out: %s", self.tones, stations)
        return True

    def _notch_fits(self, stations: list[Interferer]) -> bool:
        def within(bands: list[Interferer], others: list[Interferer], share: float) -> bool:
            return all(
                any(other.covers(band, share * other.width + self._one_bin) for other in others)
                for band in bands
            )

        present = self.stations
        return within(stations, present, _GROWTH) and within(present, stations, _SHRINKAGE)
