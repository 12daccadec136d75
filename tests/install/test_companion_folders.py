"""`install-grc` beside each kind of Companion, of which only `Config` is imitated."""

import json
import shutil
from pathlib import Path

import pytest

from blindofdm.cli import main
from blindofdm.installation import companion
from own_estimators import null_space

GR = """
import os, types
version, prefs, prefix = lambda: "3.10.12.0", lambda: None, lambda: os.environ["HOME"] + "/prefix"
major_version, api_version, minor_version = lambda: "3", lambda: "10", lambda: "12"
paths = types.SimpleNamespace(persistent=lambda: os.environ["HOME"] + "/state")
"""
CONFIG = """
import os
class Config:
    def __init__(self, version, {prefix} version_parts=None, name=None, prefs=None):
        {user}
        folders = os.environ["HOME"] + "/{searched}", os.environ["HOME"] + "/prefix/blocks"
        self.block_paths = list(filter(os.path.exists, folders))
"""
NAMED = "self.hier_block_lib_dir = os.environ['HOME'] + '/hier'"
KINDS = {
    "3.10": {"prefix": "", "user": NAMED, "searched": "hier"},
    "conda": {"prefix": "install_prefix,", "user": NAMED, "searched": "hier"},
    "main": {"prefix": "install_prefix,", "user": "", "searched": "state"},
}


@pytest.fixture
def install(tmp_path, monkeypatch, capsys):
    """Run `install-grc` beside such a Companion. Return the blocks' folder, and the warnings."""

    def install_beside(**kind):
        (core := tmp_path / "gnuradio" / "grc" / "core").mkdir(parents=True)
        (tmp_path / "gnuradio" / "__init__.py").touch()
        (tmp_path / "gnuradio" / "gr.py").write_text(GR)
        (core / "Config.py").write_text(CONFIG.format(**kind))
        assert main(["install-grc", "--json"]) == 0
        printed = capsys.readouterr()
        (folder,) = {Path(path).parent for path in json.loads(printed.out)["blocks"]}
        return folder, printed.err

    for name in "HOME", "PYTHONPATH":
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.delenv("GRC_HIER_PATH", raising=False)
    monkeypatch.setattr(companion, "install_launchers", list)
    return install_beside


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_the_blocks_go_where_companion_looks(install, tmp_path, kind):
    assert install(**kind) == (tmp_path / kind["searched"], "")


def test_it_warns_if_companion_looks_elsewhere(install):
    assert "add it to GRC_BLOCKS_PATH" in install(**{**KINDS["main"], "searched": "other"})[1]


def test_blocks_that_companion_already_finds_are_not_copied(
    install, tmp_path, monkeypatch, register
):
    shipped = companion.shipped()
    own = shutil.copytree(shipped.blocks, tmp_path / "prefix" / "blocks")
    monkeypatch.setattr(companion, "shipped", lambda: shipped._replace(blocks=own))
    register("mine", null_space)
    assert install(**KINDS["conda"]) == (own, "") and not (tmp_path / "hier").exists()
    assert ", mine]" in (own / "blindofdm_receiver.block.yml").read_text()
