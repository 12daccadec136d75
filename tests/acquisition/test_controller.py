"""The controller's states, its loop over the attempts, and their table."""

import logging
import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.acquisition.attempts import Attempt, Conditions, Effort, attempts_for
from blindofdm.acquisition.budget import Budget
from blindofdm.acquisition.controller import (
    TRANSITIONS,
    Controller,
    Event,
    Judgement,
    State,
    Verdict,
    at_once,
)
from blindofdm.waveform.framing import modulate, random_symbols
from link_trials import Transfer, noise

WAVEFORM = bo.Waveform.preset("default")
CHEAP = [Attempt(blocks, Effort.QUICK) for blocks in (16, 32, 96)]
EXPENSIVE = [Attempt(blocks, Effort.COVARIANCE) for blocks in (96, 100, 104, 108)]


def controller(unlimited=True):
    return Controller(Budget(WAVEFORM, 1, unlimited), 2560)


def acquire(control, attempts, judgements, position=0):
    """Return the result and the attempts that were made. Those beyond the judgements fail."""
    made, answers = [], iter(judgements)

    def make(attempt):
        yield from ()
        made.append(attempt)
        return next(answers, Judgement(Verdict.REJECTED))

    return at_once(control.acquire(attempts, make, position)), made


def ours(seed, size=3000, link=None, **settings):
    transfer = Transfer.through(seed, link, size, **{"snr_db": 25, "delay": 0} | settings)
    return transfer.samples[0] / np.sqrt(transfer.channel.noise_variance)


def foreign():
    symbols = random_symbols(WAVEFORM, 200, np.random.default_rng(1))
    return 20 * modulate(symbols, WAVEFORM)[0] + quiet(16_000)


def quiet(count=20_000):
    return noise(np.random.default_rng(count), count)


def with_spoiled_payload():
    """The data carriers of the third frame hold other symbols, and its pilots stay right."""
    link = bo.Link()
    sent = bo.Transmitter(link).send(bytes(3000))[0].reshape(-1, 80)
    bins = np.fft.fft(sent[:, 16:])
    spoiled = np.s_[2 * link.frame_blocks : 3 * link.frame_blocks]
    bins[spoiled, WAVEFORM.data_carriers] = bins[spoiled][::-1, WAVEFORM.data_carriers]
    bodies = np.fft.ifft(bins)
    return 100 * np.hstack([bodies[:, -16:], bodies]).ravel() + quiet(sent.size)


# For each transition, an input that must take the receiver through it.
CAUSES = {
    (State.SEARCHING, Event.DETECTED): lambda: ours(1),
    (State.FOUND, Event.ACQUIRED): lambda: ours(1),
    (State.LOCKED, Event.PASSED): lambda: ours(1),
    (State.DECODING, Event.LOST): lambda: np.r_[ours(1), quiet()],
    (State.DECODING, Event.FAILED): with_spoiled_payload,
    (State.LOCKED, Event.LOST): lambda: unreadable(),
    (State.FOUND, Event.FRONT_END_CHANGED): lambda: ours(3).conj(),
    (State.FOUND, Event.EXHAUSTED): foreign,
    (State.WAITING, Event.DETECTED): foreign,
    (State.WAITING, Event.QUIET): lambda: np.r_[foreign(), quiet(), ours(4)],
}


def unreadable():
    link, rng = bo.Link(), np.random.default_rng(5)
    symbols = random_symbols(WAVEFORM, 3 * link.frame_blocks, rng)
    symbols[..., WAVEFORM.pilot_positions] = np.tile(link.pilots, (3, 1, 1))
    samples = np.pad(20 * modulate(symbols, WAVEFORM)[0], (0, 20_000))
    return samples + quiet(len(samples))


@pytest.mark.parametrize(("state", "event"), TRANSITIONS, ids=lambda one: one.name)
def test_a_signal_takes_the_receiver_through_each_transition(state, event, caplog):
    receiver = bo.Receiver()
    with caplog.at_level(logging.DEBUG, "blindofdm.acquisition.controller"):
        receiver.push(CAUSES[state, event]())
        receiver.finish()
    assert (state, TRANSITIONS[state, event], event) in [one.args for one in caplog.records]


def test_no_other_event_changes_the_state():
    for state, event in set(product(State, Event)) - set(TRANSITIONS):
        control = controller()
        control.state = state
        control.notify(event)
        assert control.state is state


@pytest.mark.parametrize(
    ("verdict", "result", "state"),
    [
        (Verdict.ACCEPTED, "lock", State.LOCKED),
        (Verdict.HOPELESS, None, State.WAITING),
        (Verdict.FRONT_END_CHANGED, None, State.SEARCHING),
    ],
)
def test_a_final_verdict_ends_the_attempts(verdict, result, state):
    control, first = controller(), Judgement(Verdict.PLAUSIBLE, "doubtful", 9)
    assert acquire(control, CHEAP, [first, Judgement(verdict, result)]) == (result, CHEAP[:2])
    assert control.state is state


def test_without_one_the_most_plausible_result_stands():
    judgements = [Judgement(Verdict.PLAUSIBLE, name, score) for name, score in zip("ab", (2, 1))]
    assert acquire(controller(), CHEAP, judgements) == ("a", CHEAP)


def test_a_lock_outlives_vain_attempts_at_a_better_one():
    control = controller()
    acquire(control, CHEAP, [Judgement(Verdict.ACCEPTED, "lock")])
    assert acquire(control, CHEAP, [])[0] is None and control.state is State.LOCKED


def test_the_expensive_attempts_go_round_robin_as_the_budget_refills():
    control, attempts = controller(unlimited=False), CHEAP[:1] + EXPENSIVE
    rounds = [acquire(control, attempts, [], position)[1] for position in np.arange(5) * 1e7]
    assert rounds == [[CHEAP[0], one] for one in (*EXPENSIVE, EXPENSIVE[0])]
    assert control.budget.ran_out


def test_successes_never_exhaust_the_budget_and_failures_do():
    control = controller(unlimited=False)
    for _ in range(2000):
        assert acquire(control, CHEAP, [Judgement(Verdict.ACCEPTED, "lock")])[0]
        control.notify(Event.LOST)
    assert not all(acquire(control, CHEAP, [])[1] for _ in range(2000))


def test_every_signal_has_attempts_and_the_cheap_ones_come_first():
    for clear, alone, spread, fading, brief in product((False, True), repeat=5):
        attempts = attempts_for(Conditions(clear, alone, spread, fading=fading, brief=brief))
        cheap = [attempt.cheap for attempt in attempts]
        assert attempts and cheap == sorted(cheap, reverse=True)


def test_the_status_tells_a_lock_from_decoding():
    statuses = []
    receiver = bo.Receiver(on_status=statuses.append)
    assert len(receiver.push(with_spoiled_payload()) + receiver.finish()) == 5
    states = [(one.locked, one.decoding, one.stale) for one in statuses]
    changes = [now for before, now in zip([None, *states], states) if now != before]
    decoding = (True, True, False)
    assert changes == [decoding, (True, False, False), decoding, (False, False, True)]


@pytest.mark.parametrize("size", [96, 1500])
@pytest.mark.parametrize("framing", ["stream", "burst"])
@pytest.mark.parametrize("tail", [0, 700, 30_000])
def test_the_snr_outlasts_the_signal_and_is_marked_stale(framing, size, tail):
    link = bo.Link(packet_size=size, framing=framing)
    samples = np.r_[ours(6, 3000, link, snr_db=23), quiet(tail)]
    receiver = bo.Receiver(link)
    assert receiver.push(samples) + receiver.finish()
    status = receiver.status
    assert status.stale and not status.locked and status.snr_db == pytest.approx(23, abs=2.5)


def test_the_manuals_diagram_has_exactly_these_transitions():
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text()
    drawn = re.findall(r"(\w+) --> (\w+): (\w+)", page)
    assert {(State[old], Event[event]): State[new] for old, new, event in drawn} == TRANSITIONS
