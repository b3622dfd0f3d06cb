"""The loop, driven a round at a time on a clock of the test's own."""

import math
from types import SimpleNamespace

import pytest

from hesrpt.backends.simulated.cluster import SimulatedCluster
from hesrpt.control.runtime import loop
from hesrpt.control.runtime.loop import Loop
from hesrpt.model.job import JobSpec
from hesrpt.model.speedup import PowerLaw
from tests.control.bench import Recorder


class Rig:
    """Plays the batcher, the election, the clock and the metrics around a Loop."""

    def __init__(self, monkeypatch):
        self.cluster = SimulatedCluster(4)
        self.cluster.now = 100.0
        self.term, self.terms_begun, self.cycles, self.timeouts = 1, [], [], []
        self.recorder, self.nudges = Recorder(), 0
        clock = SimpleNamespace(time=self._now, monotonic=self._now)
        monkeypatch.setattr(loop, "time", clock)
        self.loop = Loop(self._backend, self, lambda: self.term, [self.recorder], self)

    def _now(self):
        return self.cluster.now

    def _backend(self, term):
        self.terms_begun.append(term)
        return self.cluster

    def play(self, *rounds):
        """Each round is called in place of a wait, and returns when a change came, if one did."""
        self._rounds = list(rounds)
        self.loop.run()

    def wait(self, timeout):
        self.timeouts.append(timeout)
        if not self._rounds:
            self.loop.stop()
            return True, None
        changed_at = self._rounds.pop(0)()
        return changed_at is not None, changed_at

    def nudge(self):
        self.nudges += 1

    def cycle_ran(self, seconds, reaction, *, failed):
        self.cycles.append((self.cluster.now, seconds, reaction, failed))

    def after(self, seconds):
        return lambda: self.cluster.advance_to(self.cluster.now + seconds)

    def lead(self, term):
        return lambda: setattr(self, "term", term)


@pytest.fixture
def rig(monkeypatch):
    return Rig(monkeypatch)


def test_a_standby_does_nothing_however_often_it_is_woken(rig):
    rig.term = None

    rig.play(lambda: 99.0, rig.after(5))

    assert (rig.terms_begun, rig.cycles, rig.loop.summary) == ([], [], None)
    assert rig.timeouts == [1, 1, 1]


def test_each_term_starts_from_what_is_stored_and_not_from_what_the_last_one_remembered(rig):
    rig.cluster.submit("a", JobSpec(1e4, PowerLaw(0.5)))

    rig.play(rig.lead(1), rig.lead(None), rig.lead(2), rig.lead(3))

    assert rig.terms_begun == [1, 2, 3]
    assert rig.recorder.heard("arrived") == ["a"] * 3
    assert [job.id.name for job in rig.loop.summary.jobs] == ["a"]
    rig.term = None
    assert rig.loop.summary is None


def test_it_runs_for_a_change_or_when_it_asked_to_and_not_otherwise(rig):
    rig.play(rig.after(0), rig.after(0.25), rig.after(0.25), rig.after(50), lambda: 150.25)

    # The first cycle asks for another in half a second, for its forecast.
    assert rig.cycles == [(100, 0, None, False), (100.5, 0, None, False), (150.5, 0, 0.25, False)]
    assert rig.timeouts[:3] == [1, 0.5, 0.25]


def test_a_cycle_that_raises_is_counted_and_tried_again_later(rig, caplog):
    rig.cluster.snapshot = lambda: 1 / 0

    rig.play(rig.after(0), rig.after(4), rig.after(1))

    assert [(time, failed) for time, *_, failed in rig.cycles] == [(100, True), (105, True)]
    assert caplog.messages == ["the cycle failed and will be run again"] * 2


def test_it_is_alive_only_while_it_comes_round(rig):
    rig.play(rig.after(1000))
    assert (rig.loop.seconds_since_heartbeat(), rig.loop.is_alive()) == (0, True)

    rig.cluster.advance_to(rig.cluster.now + 120)

    assert not rig.loop.is_alive()
    assert math.isclose(rig.loop.seconds_since_heartbeat(), 120)
    assert rig.nudges >= 1


def test_it_is_not_alive_while_every_cycle_fails(rig):
    sound, rig.cluster.snapshot = rig.cluster.snapshot, lambda: 1 / 0
    ailments = []

    def look():
        ailments.append(rig.loop.ailment())

    def mend():
        rig.cluster.snapshot = sound

    rig.play(rig.after(0), rig.after(29), look, rig.after(5), look, mend, rig.after(5), look)

    assert ailments == [None, "every cycle fails; the log says why", None]
