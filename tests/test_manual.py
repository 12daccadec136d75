"""The manual's commands and snippets run, page by page, with nothing but a checkout's files."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(sh|python)\n(.*?)^```", re.DOTALL | re.MULTILINE)

# What cannot run here, and so must not be tried.
NEEDS_A_RADIO = r"pluto|Pluto|soapy"
NEEDS_A_CLUSTER = r"--scheduler"
NEEDS_ROOT = {"station.md"}  # its commands are tested inside network namespaces
# These have tests of their own: in tests/install, of `compare`, of the flowgraphs, and this run.
TESTED_ELSEWHERE = r"\b(sudo|cmake|pip|export|compare)\b|companion|^\./run( test)?\s*(#|$)|\.ci/run"
LEFT_OUT = re.compile("|".join([NEEDS_A_RADIO, NEEDS_A_CLUSTER, TESTED_ELSEWHERE]))


def commands(block):
    if re.search(r"\b(sudo|cmake)\b", block):  # the steps of one set-up belong together
        return
    for line in block.replace("\\\n", " ").splitlines():
        command = re.sub(r"\s+#.*", "", line)
        if command and not command.startswith("#") and not LEFT_OUT.search(command):
            # One trial shows that a Monte Carlo command works.
            many = re.search(r"\bsweep\b|\breproduce \w", command)
            yield command.replace("./run ", "blindofdm ") + " --trials 1 --jobs 1" * bool(many)


def steps(page):
    """Return the page's commands, and then its snippets as one program."""
    blocks = FENCE.findall(page.read_text())
    shell = [one for kind, block in blocks if kind == "sh" for one in commands(block)]
    python = [
        block for kind, block in blocks if kind == "python" and not re.search(NEEDS_A_RADIO, block)
    ]
    return [["bash", "-o", "pipefail", "-c", one] for one in shell] + [
        [sys.executable, "-c", "\n".join(python)]
    ] * bool(python)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if steps(page) and page.name not in NEEDS_ROOT],
    ids=lambda page: page.name,
)
def test_a_page_runs(page, tmp_path):
    shutil.copy(ROOT / "README.md", tmp_path)
    shutil.copytree(ROOT / "apps", tmp_path / "apps")
    for source, name in re.findall(
        r"^```python\n(# (\w+\.py)\n.*?)^```", page.read_text(), re.S | re.M
    ):
        (tmp_path / name).write_text(source)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for step in steps(page):
        done = subprocess.run(
            step,
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert done.returncode == 0, f"{step[-1]}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    text = re.sub(
        r"^```.*?^```|`[^`\n]*`|^    .*?$", "", page.read_text(), flags=re.DOTALL | re.MULTILINE
    )
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {
                re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings
            }, anchor
