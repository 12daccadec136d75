"""The numerologies of LTE and 5G NR with the normal prefix: 3GPP TS 36.211, 38.211 and 38.104."""

from typing import Any

_BASE_SPACING = 15  # kHz
_BLOCK_CARRIERS = 12  # in a resource block
# A body of 2048 has a prefix of 144. At the base spacing, 7 blocks fill half a millisecond once
# the first prefix has 16 more. A wider spacing has more blocks there, and that many times 16.
_BODY, _PREFIX, _SURPLUS, _BLOCKS = 2048, 144, 16, 7

# By bandwidth in MHz: the resource blocks and the usual FFT size.
_LTE = {1.4: (6, 128), 3: (15, 256), 5: (25, 512), 10: (50, 1024), 15: (75, 1536), 20: (100, 2048)}
_NR = {
    15: {5: (25, 512), 10: (52, 1024), 20: (106, 2048)},
    30: {5: (11, 256), 10: (24, 512), 20: (51, 1024), 100: (273, 4096)},
    60: {10: (11, 256), 20: (24, 512), 100: (135, 2048)},
    120: {50: (32, 512), 100: (66, 1024)},
}


def _numerology(spacing: int, resource_blocks: int, size: int, uses_dc: bool) -> dict[str, Any]:
    scale, edge = spacing // _BASE_SPACING, resource_blocks * _BLOCK_CARRIERS // 2
    first, others = (_PREFIX + _SURPLUS * scale) * size // _BODY, _PREFIX * size // _BODY
    return {
        "fft_size": size,
        "guard_pattern": (first, *[others] * (_BLOCKS * scale - 1)),
        "carriers": range(-edge, edge) if uses_dc else (*range(-edge, 0), *range(1, edge + 1)),
    }


NUMEROLOGIES = {
    f"lte-{width}": _numerology(_BASE_SPACING, *sizes, uses_dc=False)
    for width, sizes in _LTE.items()
} | {
    f"nr-{spacing}k-{width}": _numerology(spacing, *sizes, uses_dc=True)
    for spacing, widths in _NR.items()
    for width, sizes in widths.items()
}


def cellular_rate(fft_size: int, guard_pattern: tuple[int, ...]) -> float | None:
    """Return the sample rate of the numerology with this size and pattern, if there is one."""
    for one in NUMEROLOGIES.values():
        if (one["fft_size"], one["guard_pattern"]) == (fft_size, guard_pattern):
            return 1e3 * _BASE_SPACING * fft_size * len(guard_pattern) / _BLOCKS
    return None
