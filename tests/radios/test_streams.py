import threading

import numpy as np
import pytest

from blindofdm import InputError
from blindofdm.radios import (
    Pluto,
    RadioError,
    RadioLostError,
    RadioSettings,
    RadioSink,
    RadioSource,
)
from blindofdm.simulation.static import complex_normal
from pluto_stand_in import ADC, DAC

SETTINGS = RadioSettings(915e6, sample_rate=1e6)
BUFFER = SETTINGS.buffer_length


def source(radio, settings=SETTINGS, **options):
    return RadioSource(Pluto(radio.name), settings, **options)


def sink(radio, settings=SETTINGS, antennas=1):
    return RadioSink(Pluto(radio.name), settings, antennas)


def on_the_air(radio):
    """The DAC codes that left the radio, from the first that is not zero to the last."""
    codes = np.hstack(radio.converters.transmitted)
    used = np.flatnonzero(codes.any(axis=0))
    return codes[:, used[0] : used[-1] + 1]


@pytest.mark.parametrize("antennas", [1, 2])
def test_every_sample_leaves_and_comes_back_on_its_own_channel(serve, antennas):
    radio = serve(antennas=2)
    sent = 0.2 * complex_normal(np.random.default_rng(0), (antennas, 2 * BUFFER + 77))
    pluto = Pluto(radio.name)
    with pluto.digital_loopback():
        with RadioSink(pluto, SETTINGS, antennas) as transmitter:
            for piece in np.split(sent, [0, 5, BUFFER + 9], axis=1):
                transmitter.write(piece)
        with RadioSource(pluto, SETTINGS, antennas, duration=0.15) as receiver:
            received = np.hstack(list(receiver))
    assert radio.silent and radio.attributes.number("loopback") == 0
    np.testing.assert_allclose(on_the_air(radio), sent * 2**14, atol=0.71)
    assert received.shape == (antennas, 150_000) and received.dtype == np.complex64
    np.testing.assert_allclose(received[:, BUFFER : BUFFER + sent.shape[1]], sent / 2, atol=4e-4)


def test_settings_reach_the_radio_whatever_was_left_on_it(radio):
    attributes = radio.attributes
    settings = RadioSettings(2.4e9, 30.72e6, bandwidth=5e6, rx_gain=12)
    attributes.set("in_voltage_sampling_frequency", 3_840_000, ADC)
    attributes.set("out_altvoltage0_RX_LO_powerdown", 1)
    with source(radio, settings):
        assert attributes.number("in_voltage_sampling_frequency", ADC) == 30.72e6
    assert dict(attributes.written) == {
        "in_voltage_sampling_frequency": "30720000",
        "in_voltage_rf_bandwidth": "5000000",
        "out_altvoltage0_RX_LO_powerdown": "0",
        "out_altvoltage0_RX_LO_frequency": "2400000000",
        "in_voltage0_gain_control_mode": "manual",
        "in_voltage0_hardwaregain": "12.0",
    }


def test_transmit_gain_rises_last_and_falls_at_the_end(radio):
    with sink(radio) as transmitter:
        assert radio.silent
        transmitter.write(np.ones(9))
    steps = [
        value for name, value in radio.attributes.written if name.endswith(("gain", "LO_frequency"))
    ]
    assert steps == ["-89.75", "915000000", "-30.0", "-89.75"]


def test_peaks_are_limited_and_do_not_wrap(radio):
    with pytest.warns(UserWarning, match="2 values"), sink(radio) as transmitter:
        transmitter.write([1.9, 3, -3j])
    assert on_the_air(radio).tolist() == [[31130, 32767, -32767j]]


@pytest.mark.parametrize("error", [KeyboardInterrupt, InputError])
def test_an_error_silences_the_transmitter_without_sending_the_rest(radio, error):
    with pytest.raises(error), sink(radio) as transmitter:
        transmitter.write(np.ones(20 * BUFFER))
        assert not radio.silent
        if error is InputError:
            transmitter.write([np.nan])
        raise KeyboardInterrupt
    assert radio.silent and radio.buffers[DAC] < 20


def test_a_broken_connection_is_made_again_to_silence_the_transmitter(radio):
    radio.before_buffer(DAC, 3, radio.drop_connections)
    with pytest.raises(RadioLostError, match="lost the radio"), sink(radio) as transmitter:
        transmitter.write(np.ones(40 * BUFFER))
    assert radio.silent


def test_a_transmitter_that_cannot_be_silenced_is_reported(radio):
    radio.before_buffer(DAC, 3, radio.vanish)
    with pytest.raises(RadioLostError, match="could not be silenced"), sink(radio) as transmitter:
        transmitter.write(np.ones(40 * BUFFER))


@pytest.mark.parametrize("fault", ["vanish", "freeze"])
def test_a_lost_receiver_first_gives_all_that_it_had(radio, fault):
    radio.before_buffer(ADC, 4, getattr(radio, fault))
    with pytest.raises(RadioLostError, match="does not answer|reset"), source(radio) as receiver:
        list(receiver)
    assert receiver.samples == 3 * BUFFER


def test_overflows_of_the_radio_are_counted(radio):
    for number in (1, 2, 4):
        radio.before_buffer(ADC, number, lambda: radio.attributes.status.update({ADC: 4}))
    with pytest.warns(UserWarning, match="2 overflow"), source(radio, duration=0.2) as receiver:
        list(receiver)
    assert (receiver.overflows, receiver.samples) == (2, 200_000)


def test_a_full_queue_drops_samples_and_counts_the_gap(radio):
    behind = threading.Event()
    radio.before_buffer(ADC, 6, behind.set)
    receiver = source(radio, queue_samples=2 * BUFFER)
    with pytest.warns(UserWarning, match="1 overflow"), receiver:
        assert behind.wait(30)
    assert sum(chunk.shape[1] for chunk in receiver) == 2 * BUFFER


def test_underflows_are_counted_only_inside_the_signal(radio):
    for number in (1, 3, 7):
        radio.before_buffer(DAC, number, lambda: radio.attributes.status.update({DAC: 1}))
    with pytest.warns(UserWarning, match="1 underflow"), sink(radio) as transmitter:
        transmitter.write(np.ones(4 * BUFFER))


def test_firmware_without_the_status_register_still_streams(radio):
    radio.attributes.has_status_register = False
    with source(radio, duration=0.1) as receiver:
        assert sum(chunk.shape[1] for chunk in receiver) == 100_000


def test_too_much_gain_gives_a_warning(radio):
    with sink(radio) as transmitter:
        transmitter.write(np.full(2 * BUFFER, 0.2))
    loud = source(radio, RadioSettings(915e6, 1e6, rx_gain=70), duration=0.1)
    with pytest.warns(UserWarning, match="lower the gain"), loud:
        list(loud)


def test_what_the_radio_cannot_do_is_named(radio):
    reach = "refuses the frequency 5.8 GHz; it tunes from 325 MHz to 3.8 GHz"
    with pytest.raises(RadioError, match=reach), sink(radio, RadioSettings(5.8e9)):
        pass
    assert radio.silent
    with pytest.raises(RadioError, match="has one channel"), source(radio, antennas=2):
        pass
    with source(radio), pytest.raises(RadioError, match="another program"), source(radio):
        pass
