"""The block definitions through GNU Radio Companion's own code."""

import inspect
import re
from pathlib import Path

import pytest

from blindofdm import equalisation
from blindofdm.estimation import METHODS
from blindofdm.packets.layout import FEC_RATES, FRAMINGS
from blindofdm.packets.modes import AUTO, MODES
from blindofdm.simulation import CHANNELS
from blindofdm.sync.cfo import METHODS as CFO_METHODS
from blindofdm.tracking.tracker import EQUALISERS
from blindofdm.waveform import MODULATIONS, PRESETS
from flowgraphs import gr
from own_estimators import null_space

blindofdm = pytest.importorskip("gnuradio.blindofdm")
yaml = pytest.importorskip("yaml")

ROOT = Path(__file__).resolve().parents[2]
DEFINITIONS = sorted(path.name.split(".")[0][10:] for path in (ROOT / "grc").glob("*.block.yml"))


def definition(name):
    return yaml.safe_load((ROOT / "grc" / f"blindofdm_{name}.block.yml").read_text())


@pytest.mark.parametrize(
    ("block", "parameter", "choices"),
    [
        ("channel_estimator", "method", METHODS),
        ("covariance_accumulator", "method", METHODS),
        ("cfo_estimator", "method", CFO_METHODS),
        ("receiver", "equaliser", EQUALISERS),
        ("receiver", "method", METHODS),
        ("receiver", "cfo_method", CFO_METHODS),
        ("equaliser", "method", equalisation.EQUALISERS),
        ("channel", "profile", [*CHANNELS, "taps"]),
        ("waveform", "preset", [*PRESETS, "custom", "file", "named"]),
        ("waveform", "modulation", MODULATIONS),
        ("waveform", "mode", ["", AUTO, *MODES]),
        ("transmitter", "mode", ["", *MODES]),
        ("packet_encoder", "mode", ["", *MODES]),
        ("waveform", "fec", FEC_RATES),
        ("waveform", "framing", FRAMINGS),
    ],
)
def test_drop_downs_list_everything_registered(block, parameter, choices):
    (found,) = (one for one in definition(block)["parameters"] if one["id"] == parameter)
    assert sorted(found["options"]) == sorted(choices)


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    from gnuradio.grc.core import Constants
    from gnuradio.grc.core.platform import Platform

    with pytest.MonkeyPatch.context() as patch:
        folder = tmp_path_factory.mktemp("grc")
        patch.setenv("XDG_CACHE_HOME", str(folder))
        patch.setattr(Constants, "CACHE_FILE", str(folder / "cache.json"), raising=False)
        version = gr.major_version(), gr.api_version(), gr.minor_version()
        made = Platform(name="test", prefs=gr.prefs(), version=gr.version(), version_parts=version)
        stock = Path(gr.prefix()) / "share" / "gnuradio" / "grc" / "blocks"
        made.build_library([str(stock), str(ROOT / "grc")])
    return made


def placed(platform, name, /, **values):
    """Return a block on an empty canvas, and what is wrong with it besides its loose ports."""
    graph = platform.make_flow_graph()
    block = graph.new_block(f"blindofdm_{name}")
    for key, value in {"id": "tested", **values}.items():
        block.params[key].set_value(value)
    graph.rewrite()
    graph.validate()
    return block, [text for _, text in block.iter_error_messages() if "not connected" not in text]


@pytest.mark.parametrize("name", blindofdm.__all__)
def test_each_block_has_a_definition_that_builds_it(platform, tmp_path, name):
    values = {"path": str(tmp_path / "out")} if name == "packet_file_sink" else {}
    block, errors = placed(platform, name, **values)
    assert errors == []
    assert definition(name)["documentation"] and block.category[0] == "Blind OFDM"
    if name == "waveform":
        return
    # Any further lines put a widget in the window.
    made = eval(block.templates.render("make").split("\nself.")[0], {"blindofdm": blindofdm})
    streams = [port for port in block.active_sinks if port.domain == "stream"]
    assert made.input_signature().max_streams() == len(streams)
    for callback in block.get_callbacks():
        eval(callback.replace("self.tested", "made"))
    assert inspect.getdoc(type(made))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("waveform", {"packet_size": "0"}),
        ("waveform", {"preset": "custom", "pilot_carriers": "[0]"}),
        ("waveform", {"preset": "file", "file": "missing.toml"}),
        ("waveform", {"preset": "named", "name": "mimo-cp"}),
        ("waveform", {"fec": "2/3"}),
        ("pluto_source", {"uri": "ip:"}),
        ("pluto_sink", {"gain": "3"}),
        ("transmitter", {"waveform": "'nonsense'"}),
        ("transmitter", {"repair": "0.5"}),
        ("transmitter", {"mode": "qpsk-1/2", "repair": "'forever'"}),
        ("transmitter", {"level": "-3"}),
        ("receiver", {"waveform": "'mimo-cp'"}),
        ("receiver", {"forgetting": "1.5"}),
        ("receiver", {"method": "nonsense"}),
        ("receiver", {"method": "grouping"}),
        ("receiver", {"method": "cp-repetition", "method_options": "{'group': 4}"}),
        ("equaliser", {"method": "block-zf"}),
        ("ambiguity_resolver", {"waveform": "blindofdm.waveform(framing='burst')", "refine": "0"}),
        ("transmitter", {"tune": "1e5"}),
        ("channel", {"faults": "{'bits': -1}"}),
        ("packet_file_sink", {"path": ""}),
        ("radio", {"address": "ip:"}),
        ("radio", {"frequency": "915"}),
        ("channel", {"doppler": "-1"}),
        ("covariance_accumulator", {"forgetting": "0"}),
        ("channel_estimator", {"method": "grouping"}),
        ("channel_estimator", {"order": "17"}),
    ],
)
def test_a_bad_value_shows_red(platform, name, values):
    (error,) = placed(platform, name, **values)[1]
    assert is_sentence(error), error


def is_sentence(text):
    return re.fullmatch(r"[^a-z].* .*[.?]", text) and not re.search("Assertion|wrong form", text)


def test_a_users_functions_can_be_typed_into_the_blocks(platform, register):
    path = ROOT / "tests" / "own_estimators.py"
    method, offset, equaliser = (
        f"{path}:{name}" for name in ("least_squares", "prefix_phase", "zero_forcing")
    )
    for name, values in [
        ("receiver", {"method": method, "cfo_method": offset, "equaliser": equaliser}),
        ("channel_estimator", {"method": method}),
        ("cfo_estimator", {"method": offset, "options": "{'skip': 2}"}),
        ("equaliser", {"method": equaliser}),
    ]:
        block, errors = placed(platform, name, **values)
        assert errors == []
        assert all(value in block.templates.render("make") for value in values.values())


def test_an_error_names_the_parameter_by_its_label(platform):
    errors = placed(platform, "waveform", packet_size="0")[1]
    assert errors == ["Packet size must be from 1 to 65535, not 0."]


@pytest.mark.parametrize("name", DEFINITIONS)
def test_every_number_and_expression_is_checked_in_a_sentence(platform, name):
    radio = "blindofdm.radios.Radio('', 10**9)"
    shown = {
        "waveform": {"preset": "custom"},
        "channel": {"profile": "taps"},
        "packet_file_sink": {"path": "out"},
        "soapy_source": {"radio": radio},
        "pluto_setup": {"radio": radio, "outcome": "blindofdm.outcome.Outcome"},
    }.get(name, {})
    sound = {("taps", "-3"), ("keys", "'x'"), ("tx_gain", "-3"), ("rx_gain", "-3")}
    assert placed(platform, name, **shown)[1] == []
    for parameter in definition(name).get("parameters", ()):
        wrong = {
            "int": ["-10**15"],
            "real": ["-1e15"],
            "raw": ["-3", "'x'", "{'x': 1}", "[None]", ""],
        }
        for value in wrong.get(parameter["dtype"], ()):
            if (parameter["id"], value) in sound:
                continue
            needed = {"profile": "tdl-c"} if parameter["id"] == "delay_spread" else {}
            errors = placed(platform, name, **{**shown, **needed, parameter["id"]: value})[1]
            assert len(errors) == 1 and is_sentence(errors[0]), (parameter["id"], value, errors)


@pytest.mark.parametrize("name", DEFINITIONS)
def test_the_documentation_covers_every_parameter(name):
    heads = re.findall(r"^([^:\n]+): ", definition(name)["documentation"], re.M)
    described = {label for head in heads for label in head.split(", ")}
    labels = {one["label"].split(" (")[0] for one in definition(name).get("parameters", ())}
    assert labels <= described


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("link", "packet_size", "0"),
        ("link", "packet_size", "5oo"),
        ("link", "preset", "file"),
        ("transmitter", "waveform", "lnik"),
        ("receiver", "antennas", "3x"),
        ("channel", "receivers", "0"),
    ],
)
def test_a_mistake_costs_no_wire(platform, name, key, value):
    graph = platform.make_flow_graph(str(ROOT / "apps" / "mimo.grc"))
    wires, parameter = graph.export_data()["connections"], graph.get_block(name).params[key]
    for text, valid in (value, False), (parameter.get_value(), True):
        parameter.set_value(text)
        graph.rewrite()
        graph.validate()
        assert graph.export_data()["connections"] == wires and graph.is_valid() == valid
        assert not any("Assertion" in error for error in graph.get_error_messages())


@pytest.mark.parametrize(
    ("name", "methods"),
    [
        ("channel_estimator", METHODS),
        ("covariance_accumulator", METHODS),
        ("receiver", METHODS),
        ("cfo_estimator", CFO_METHODS),
    ],
)
def test_a_method_shows_red_on_just_the_guard_that_it_cannot_use(platform, name, methods):
    for method in methods.values():
        for guard, preset in ("cp", "'default'"), ("zp", "'zp'"):
            errors = placed(platform, name, waveform=preset, antennas="2", method=method.name)[1]
            assert bool(errors) == (guard not in method.guards), (method.name, guard)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("receiver", "method_options"),
        ("channel_estimator", "options"),
        ("covariance_accumulator", "options"),
    ],
)
def test_a_registered_method_can_be_typed_in(platform, register, name, options):
    values = {"waveform": "'zp'", "method": "null-space", options: "{'taps': 12}"}
    assert placed(platform, name, **values)[1]
    register("null-space", null_space)
    block, errors = placed(platform, name, **values)
    assert errors == []
    assert eval(block.templates.render("make"), {"blindofdm": blindofdm}).name().endswith(name)


@pytest.mark.parametrize("path", sorted(ROOT.glob("apps/*.grc")), ids=lambda path: path.stem)
def test_a_canvas_keeps_its_wires_and_shows_variables_by_name(platform, path):
    graph = platform.make_flow_graph(str(path))
    graph.rewrite()
    # Companion drops a wire to a hidden port without a word.
    assert len(graph.connections) == len(yaml.safe_load(path.read_text())["connections"])
    ours = {block.name for block in graph.get_variables() if block.key.startswith("blindofdm")}
    for block in graph.blocks:
        for key, param in block.params.items():
            if key != "id" and param.dtype == "raw" and param.get_value() in ours:
                value = param.evaluate()
                assert str(value) == param.get_value() and not isinstance(value, tuple)
