"""Blind analysis as a block."""

from blindofdm.analysis import Analysis
from blindofdm.analysis.summary import summary_rows
from blindofdm.arrays import MAX_ANTENNAS
from blindofdm.stages.analysing import Analysing
from blindofdm.waveform.description import whole_number
from blindofdm.waveform.files import save_waveform

from ._ports import NO_PORTS, Ports
from ._stage_block import StageBlock
from ._values import to_pmt


class analyze(StageBlock):
    """Tells whether its input is OFDM, and publishes the parameters on `analysis`.

    It looks at `length` samples out of every `interval`, or with an interval of 0 only once. A
    `sample_rate` of 0 is unknown. Regular framing is saved to `waveform_file`, if that is given.
    """

    def __init__(
        self,
        antennas: int = 1,
        sample_rate: float = 0.0,
        length: int = 1 << 18,
        interval: int = 0,
        waveform_file: str = "",
        verbose: bool = True,
    ) -> None:
        self._sample_rate, self._waveform_file, self._verbose = sample_rate, waveform_file, verbose
        self._result: Analysis | None = None
        super().__init__(
            lambda: Analysing(self._publish, self._sample_rate, length, interval),
            Ports(whole_number("antennas", antennas, 1, MAX_ANTENNAS)),
            NO_PORTS,
        )
        self._analysis = self._outbox("analysis")

    def result(self) -> Analysis | None:
        """Return the latest analysis, or None before the first."""
        return self._result

    def exit_status(self) -> int:
        """Return 1 if nothing was analysed, or no waveform was found for `waveform_file`."""
        found = self._result and (self._result.waveform or not self._waveform_file)
        return super().exit_status() or int(not found)

    def set_sample_rate(self, sample_rate: float) -> None:
        """Change the rate that gives the figures in hertz."""
        self._stage.sample_rate = self._sample_rate = sample_rate

    def _publish(self, analysis: Analysis) -> None:
        self._result = analysis
        self._analysis.publish(to_pmt(analysis.as_dict()))
        if self._verbose:
            rows = summary_rows(analysis).items()
            print(*(f"{label:<13}{text}" for label, text in rows), sep="\n", end="\n\n", flush=True)
        if self._waveform_file and analysis.waveform:
            save_waveform(self._waveform_file, analysis.waveform)
