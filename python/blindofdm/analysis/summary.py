"""An analysis in words."""

from ..units import format_quantity
from .result import Analysis

_GUARDS = {"cp": "cyclic prefix", "zp": "zero padding"}


def summary_rows(analysis: Analysis) -> dict[str, str]:
    """Return labels and their texts, for the terminal and the plot."""
    last = analysis.first_sample + analysis.samples - 1
    examined = {"Examined": f"samples {analysis.first_sample} to {last}"}
    if not (analysis.carriers and analysis.body_length and analysis.block_length):
        return {"Signal": f"not OFDM: {analysis.reason}", **examined}
    body, period, carriers = analysis.body_length, analysis.block_length, analysis.carriers
    spread = ", DFT-spread (single-carrier blocks)" if analysis.precoder == "sc" else ""
    streams = f", {analysis.transmitters} transmitters" if analysis.transmitters != 1 else ""
    on_average = "" if analysis.regular else f", {period - body:.2f} on average"
    on_average = f", and {analysis.gap_length} zeros" if analysis.gap_length else on_average
    rows = {
        "Signal": f"OFDM{spread}{streams}",
        "FFT size": f"{analysis.fft_size}"
        + ("" if body.is_integer() else f" ({body:.2f} samples)"),
        "Guard": f"{_GUARDS[str(analysis.guard)]} of {analysis.guard_length} samples{on_average}",
        "Spacing": _rate(analysis.subcarrier_spacing_hz, body, "Hz"),
        "Symbol rate": _rate(analysis.symbol_rate_hz, period, "symbols/s"),
        "Carriers": f"{len(carriers)} occupied, from {carriers[0]} to {carriers[-1]}"
        + _in_brackets(analysis.bandwidth_hz),
        "Offset": f"{round(analysis.cfo or 0, 3) + 0:+.3f} spacings{_in_brackets(analysis.cfo_hz)}",
        "SNR": f"{analysis.snr_db:.1f} dB, {analysis.carrier_snr_db:.1f} dB on a carrier",
        "Modulation": analysis.modulation or "not identified",
    }
    if analysis.pilot_carriers:
        pilots = analysis.pilot_carriers
        rows["Pilots"] = (
            ", ".join(map(str, pilots)) if len(pilots) <= 8 else f"{len(pilots)} carriers"
        )
    rows["Framing"] = "regular" if analysis.regular else f"irregular: {analysis.reason}"
    rows["Examined"] = f"{analysis.blocks} blocks in {examined['Examined']}"
    return rows


def _rate(hertz: float | None, samples: float, unit: str) -> str:
    if hertz is None:
        return f"1/{samples:.6g} of the sample rate"
    return format_quantity(hertz) if unit == "Hz" else f"{hertz:,.6g} {unit}"


def _in_brackets(hertz: float | None) -> str:
    return "" if hertz is None else f" ({format_quantity(float(f'{hertz:.4g}'))})"
