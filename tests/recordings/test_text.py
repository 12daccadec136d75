"""Samples as text."""

import numpy as np
import pytest

from blindofdm import InputError
from blindofdm.recordings import read

SAMPLES = np.random.default_rng(2).standard_normal(24).round(4).view(complex)


def table(row, header=""):
    rows = (row.format(n=n, t=n / 2e6, i=one.real, q=one.imag) for n, one in enumerate(SAMPLES))
    return header + "\n".join(rows) + "\n"


@pytest.fixture
def opened(tmp_path):
    def opened(text, encoding="utf-8", **options):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return read(tmp_path / "a.csv", **options)

    return opened


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        (table("{i},{q}"), None),
        (table("  {i:.6e}   {q:.6e}\r", "# I Q\r\n"), None),
        (table("{i}\t{q}\t").replace("\n", "\r"), None),
        (table("{i};{q}", "Roof, 3 May\n\nI;Q\n;\n").replace(".", ","), None),
        (table('"{q}", "{i}"', "Q (V),I (V)\n").replace("-", "\u2212"), None),
        (table("{n},{i},{q}", ",0,1\n"), None),
        (table("{i},{q}", "0,1\n"), None),
        (table("{n} {i} {q}"), None),
        (table("12:00:{n},{i},{q},7", "stamp,rx_re,rx_im,gain\n"), None),
        (table("{i}{q:+}i"), None),
        (table(" ({i}{q:+}j)"), None),
        (table("{i} + {q}i").replace("+ -", "- "), None),
        (table("{t},{i},{q}", "Time (s),real,imag\n"), 2e6),
        (table("{n},{i},{q}", "t [µs],In-phase,Quadrature\n"), 1e6),
        (table("{n},{i},{q}", "time,I,Q\n"), None),
        (table("{i},{q}", "InputCenter,915e6\nXDelta,5e-7\nY\n"), 2e6),
        (table("{i},{q}", "# sample rate = 2 MHz\n"), 2e6),
    ],
)
def test_the_samples_are_found(opened, text, rate):
    recording = opened(text)
    assert np.array_equal(recording.samples, [SAMPLES]) and recording.sample_rate == rate


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_any_encoding(opened, encoding):
    assert np.array_equal(opened(table("{i},{q}", "I (µV),Q (µV)\n"), encoding).samples, [SAMPLES])


def test_long_files_and_time_along_the_rows(opened):
    samples = np.tile(SAMPLES, 1500)
    columns = "".join(f"{one.real},{one.imag}\r\n" for one in samples)
    rows = "\n".join(",".join(map(str, part[:200])) for part in (samples.real, samples.imag))
    assert np.array_equal(opened(columns).samples, [samples])
    assert np.array_equal(opened(rows).samples, [samples[:200]])


def test_antennas_and_a_real_signal(opened):
    both = opened(table("{i},{q},{q},{i}")).samples
    assert np.array_equal(both, [SAMPLES, 1j * SAMPLES.conj()])
    assert np.array_equal(opened(table("{t},{i}")).samples.real, [SAMPLES.real])


@pytest.mark.parametrize("variable", ["b,c", "2, 3"])
def test_columns_are_chosen_by_name_or_number(opened, variable):
    text = table("{q},{i},{q}", "A,B,C\n")
    assert np.array_equal(opened(text, variable=variable).samples, [SAMPLES])


def test_spaces_may_group_thousands(opened):
    assert np.array_equal(opened("1 921;0,5\n-3;2 000,5\n").samples, [[1921 + 0.5j, -3 + 2000.5j]])


def test_a_footer_is_left_out_with_a_warning(opened):
    with pytest.warns(UserWarning, match="line 13"):
        assert np.array_equal(opened(table("{i},{q}") + "Total,3\n").samples, [SAMPLES])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("{q},{i},{q}"), "--variable"),
        (table("{i},{q}", "magnitude,phase\n"), "phase"),
        (table("{i},{q}") + "1,n/a\n1,2\n", "line 13 is not a row"),
        (table("{i},{q}", "I,Q\nn/a,0.5\n"), "line 2 is not a row"),
        (table("{i},{q}", "0.5,(0.5)\n"), "line 1 is not a row"),
        (table("{i},{q}", "#DIV/0!,0.5\n"), "line 1 is not a row"),
        (table("{i},", "I,Q\n"), "column Q"),
        (table("{i},{q} V", "I,Q\n"), "column Q"),
        ("0,125\n-0,045\n1,500\n", "decimal comma"),
        ("1,921;314\n12;-7\n", "thousands"),
        ("0,5;1.921\n0,25;12\n", "thousands"),
        ("I,Q\n", "no rows of numbers"),
        ("ab\0\1\2\0", "not text"),
    ],
)
def test_what_is_unclear_is_refused(opened, text, cause):
    with pytest.raises(InputError, match=cause):
        opened(text)
