import argparse

import pytest

from blindofdm import InputError
from blindofdm.cli.options import quantity
from blindofdm.units import format_quantity, parse_quantity


@pytest.mark.parametrize(
    "value, spellings",
    [
        (2e6, ["2e6", "2M", "2m", "2000k", "2 MHz", "2MS/s", "2Msps", "2_000_000", " 2.E6 "]),
        (2.4e9, ["2.4GHz", "2.4g", "2400000000Hz"]),
        (1_001_000, ["1.001M"]),
        (-500, ["-.5kHz"]),
    ],
)
def test_spellings(value, spellings):
    assert {parse_quantity(text) for text in spellings} == {value}


@pytest.mark.parametrize("text", ["", "fast", "2,4GHz", "nan", "inf", "1e999", "2MM", "2 dB"])
def test_refusals_show_an_example(text):
    with pytest.raises(InputError, match="2.4GHz"):
        parse_quantity(text)


def test_option_must_be_positive():
    with pytest.raises(argparse.ArgumentTypeError, match="above zero"):
        quantity("0")


def test_formatting():
    assert [format_quantity(x) for x in (312500, -5.5, 2.4e9)] == [
        "312.5 kHz",
        "-5.5 Hz",
        "2.4 GHz",
    ]
