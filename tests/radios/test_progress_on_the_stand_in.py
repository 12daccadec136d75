from blindofdm.cli import main


def test_rx_says_that_it_is_searching(radio, tmp_path, capsys):
    words = ["rx", radio.name, str(tmp_path / "got"), "--frequency=915M", "--duration=0.1"]
    assert main(words) == 1
    assert capsys.readouterr().err.startswith("blindofdm: 0 s: searching, no packet yet\n")
