import pytest

from blindofdm import InputError, Waveform
from blindofdm.waveform import PRESETS
from blindofdm.waveform.files import load_waveform, save_waveform

TEXT = '# für den Test\nfft_size = 32\nguard_length = 4\nguard = "zp"\ncarriers = ["-3..-1", 2]\n'
EXPECTED = Waveform(32, 4, "zp", carriers=[-3, -2, -1, 2])


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "w.TOML"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_waveform(path, **options)

    return load


@pytest.mark.parametrize("name", PRESETS)
def test_presets_survive_a_file(tmp_path, name):
    save_waveform(tmp_path / "w.toml", Waveform.preset(name), "two\nlines")
    assert load_waveform(tmp_path / "w.toml") == load_waveform(name.upper())


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.upper(),
        TEXT.replace("_", "-"),
        f"version = 1\n[Waveform]\n{TEXT}",
    ],
)
def test_files_as_people_save_them(load, content):
    assert load(content) == EXPECTED


def test_preset_as_a_base_and_modulation_on_top(load):
    waveform = load('preset = "wifi-a"\nguard_length = 8\nmodulation = "bpsk"', modulation="16-QAM")
    assert waveform == Waveform.preset("wifi-a", guard_length=8, modulation="16qam")


@pytest.mark.parametrize(
    "content, cause",
    [
        ("fftsize = 64", "unknown key 'fftsize'.*did you mean fft_size"),
        ("fft_size = 64\nFFT_SIZE = 32", "twice"),
        ("fft_size = 64\nguard = cp", "line 2"),
        ("version = 4\nfft_size = 64", "version 4"),
        ("fft_size = 1000000", "from 2 to 32768"),
        ('carriers = ["0..999999999"]', "must ascend and fit"),
        ("# nothing", "describes nothing"),
        (bytes(100), "not a waveform file"),
    ],
)
def test_faults_are_named(load, content, cause):
    with pytest.raises(InputError, match=f"w.TOML: .*{cause}"):
        load(content)


def test_mistyped_preset_and_missing_file():
    with pytest.raises(InputError, match="did you mean default"):
        load_waveform("defualt")
    with pytest.raises(InputError, match="cannot read the waveform file gone.toml"):
        load_waveform("gone.toml")
