import ast
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

from blindofdm.estimation.registry import BUILT_IN
from blindofdm.sync import cfo

api = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "docs" / "make_api.py")))


def test_the_page_is_current():
    is_current = api.PAGE.read_text(encoding="utf-8") == api.page()
    assert is_current, "run .venv/bin/python docs/make_api.py"


def test_every_public_class_and_function_has_a_docstring():
    things = {f"{one.__name__}.{name}": getattr(one, name) for one, name in api.public_names()}
    defined = {name: api.definition(thing) for name, thing in things.items() if callable(thing)}
    assert "blindofdm.Receiver" in defined
    assert [name for name, tree in defined.items() if not ast.get_docstring(tree)] == []


def test_every_member_is_described():
    members = re.findall(r"^- `(\w+)[^`]*`(.*)", api.page(), re.M)
    assert len(members) > 100
    assert [name for name, text in members if not text] == []


def test_a_field_shows_its_default_and_not_how_it_is_declared():
    page = api.page()
    assert not re.search(r"\bfield\(", page)
    assert "Link(waveform=Waveform.preset('default')," in page and "Burst(grid, cells," in page


def test_every_estimator_gives_its_reference_equation_and_shapes():
    modules = list(api.estimator_modules())
    assert len(modules) == len(BUILT_IN) + len(cfo.METHODS)
    for module in modules:
        for part in "\nReference: ", "\n\n    ", "\nShapes: ":
            assert part in module.__doc__, (module.__name__, part)
