"""Plays one run: it alternates flows or steps with jumps, and writes down what happens."""

from collections.abc import Iterable
from functools import cache, partial
from math import inf, isfinite

import numpy as np

from resetsynth.controller.base import Controller
from resetsynth.controller.portable.periods import wrap
from resetsynth.errors import listed
from resetsynth.model.dynamics import real_velocity
from resetsynth.model.notation.clocks import TIME
from resetsynth.model.parts import Edge
from resetsynth.model.sets.formula import ZERO
from resetsynth.simulation.one_run import record as endings
from resetsynth.simulation.one_run.boundaries import Point
from resetsynth.simulation.one_run.environment import Disturbances, extreme_rates, has_choice, middle_outcome
from resetsynth.simulation.one_run.flow import ON, EscapeError, Flow, StallError, Velocity, is_near
from resetsynth.simulation.one_run.limits import Patience, ZenoWatch, piling_time
from resetsynth.simulation.one_run.record import Ending, Jump, Record, Row, blocked
from resetsynth.simulation.one_run.rules import Event, Rules
from resetsynth.simulation.one_run.strategies import Plan, strategy_of
from sos.polynomial import Array

LEAST_STEPS = 50
LEAST_STEPS_IF_DISTURBED = 500
"""The solver takes at least so many steps over a run. It needs more to notice a brief change of a disturbance."""
CHATTERING_HOLDS = 1000
"""If the inputs or the disturbances chatter, they are computed so many times over the run, and held in between."""
SAME_TIME = 1e-12
"""Two times are the same if they differ by this share or less."""
RESOLVED = 1e-7
"""A move of so many half-widths is surely more than the integrator's error."""
LOW_BOUNCE = 100
SHORT_BOUNCE = 0.02
"""When looking for Zeno runs, a bounce counts as instantaneous if it rises at most `LOW_BOUNCE` times the tolerance
`BAND` above its boundary, and no variable moves by more than `SHORT_BOUNCE` half-widths of the mode's box."""
Stop = tuple[Point, Event]


def _is_over(time: float, end: float) -> bool:
    return time >= end * (1 - SAME_TIME)


class Player:
    """Plays a run for a `duration`. If that is None and the model has no horizon, `Patience` ends the run."""

    def __init__(
        self,
        controller: Controller,
        mode: str,
        state: Array,
        duration: float | None,
        disturbances: Disturbances,
        eager: bool,
    ) -> None:
        self.controller = controller
        self.model = controller.model
        self.disturbances = disturbances
        self.first_mode = mode
        self.starts_in_region = bool(controller.domain(mode).contains(state))
        self.strategy = strategy_of(controller)
        self.rules = cache(partial(Rules, controller, self.strategy, eager=eager))
        self.record = Record()
        self.patience = Patience(self.model.has_target, self.starts_in_region)
        clocks = self.model.clocks
        self.horizon = inf if clocks.horizon is None else float(clocks.horizon)
        self.start = float(state[clocks.axis(TIME)]) if TIME in clocks.names else 0.0
        self.end = min(inf if duration is None else self.start + duration, self.horizon)
        self.chatters = False
        self.passed_over: dict[str, None] = {}
        """The edges that the environment could have fired, and did not."""
        self.landing = Point(self.start, self._wrapped(state), np.zeros(0, dtype=np.int64))
        """The run's first point in its current mode."""
        self.time_passed = False
        """Whether the run has moved on since its last jump, by more than the integrator can resolve."""
        self.bounced_on: list[int] = []
        """The boundaries on which the run landed, and which it was about to cross when its stay in the mode ended."""

    def _wrapped(self, state: Array) -> Array:
        return wrap(self.controller.periods, state[None])[0] if self.controller.periods else state

    def _write(self, mode: str, point: Point, inputs: Array | None) -> None:
        """Add a row. It replaces the last one if that is of the same instant, and not the first in its mode."""
        rows = self.record.rows
        last = rows[-1]
        point = point._replace(state=self._wrapped(point.state))
        if point.time > last.time:
            length = np.abs((point.state - last.state) / self.controller.view(mode).half).max()
            self.patience.moved(point.time - last.time, float(length), mode in self.model.steps)
            rows.append(Row(point.time, mode, point.state, inputs))
        elif len(rows) - 1 not in (0, *self.record.landings[-1:]):
            rows[-1] = Row(last.time, mode, point.state, inputs)
        else:
            rows[-1] = last._replace(inputs=inputs)

    def _timed_out(self, time: float) -> Ending | None:
        """The ending, if the run is not to be followed beyond this time."""
        stopped = endings.SHORT_OF_TARGET if self.model.has_target else endings.TIME_IS_UP
        if _is_over(time, self.end):
            if not _is_over(time, self.horizon):
                return stopped
            return endings.LATE if self.model.has_target else endings.HORIZON
        if isfinite(self.end):
            return None
        if self.patience.is_at_rest():
            self.record.note("No time was given, so the run was stopped when it had nearly come to rest.")
        elif self.patience.is_spent(self.record):
            self.record.note("No time was given, so the run was stopped after a while. Give one to see more.")
        else:
            return None
        return stopped

    def _time_span(self, now: float) -> float:
        """The length of the whole run, or a guess at it that grows with the run."""
        return self.end - self.start if isfinite(self.end) else max(now - self.start, 1.0)

    def _velocity(self, mode: str, inputs: Array | None, noise: Array | None) -> Velocity:
        """The closed loop. The `inputs` and the disturbances in `noise` are held, unless they are None."""
        if self.model.modes[mode].flow is None:
            corners = extreme_rates(self.model, mode)
            if len(corners) > 1:
                self.record.note(
                    "Where `rates` allow a set of derivatives, the run used the mean of that set's vertices."
                )
            middle = corners.mean(axis=0)
            return lambda time, state: middle
        real = real_velocity(self.model.modes[mode])

        def velocity(time: float, state: Array) -> Array:
            state = self._wrapped(state)
            if not np.isfinite(state).all():
                return np.full_like(state, np.nan)
            applied = self.controller.inputs_at(mode, state[None])[0] if inputs is None else inputs
            pushes = self.disturbances(time, state) if noise is None else noise
            return np.asarray(real(np.concatenate([state, pushes, applied])[None])[0])

        return velocity

    def _follow(
        self, rules: Rules, here: Point, points: Iterable[Point], inputs: Array | None, may_jump: bool
    ) -> Point | Stop:
        """Write down the points of a flow, until they end or cross a seam, or until an event stops the run."""
        boundaries = rules.boundaries
        half = boundaries.half
        for there in points:
            if np.array_equal(there.signs, here.signs):
                self.time_passed = self.time_passed or _has_moved_on(self.landing, there, half)
                if may_jump and self.time_passed and not is_near(here.state, there.state, half):
                    self.passed_over |= dict.fromkeys(rules.guarded(here))
                self._write(rules.mode, there, inputs)
                if not isfinite(self.end) and self._timed_out(there.time):
                    return there
                here = there
                continue
            state = self._wrapped(there.state)
            crosses_seam = not is_near(state, there.state, half)
            if not (there.arrives or is_near(here.state, there.state, half)):
                # The run has moved along the boundary that it now leaves.
                on_boundary = boundaries.onto(there.state, np.flatnonzero(here.signs != there.signs).tolist())
                here = Point(there.time, on_boundary, here.signs)
            if crosses_seam:
                there = Point(there.time, state, boundaries.signs(state, ON))
            stop = rules.between(here, there, may_jump)
            self.time_passed = self.time_passed or _has_moved_on(
                self.landing, stop[0] if stop else there, half
            )
            if not stop and may_jump and (edge := rules.fired(there)):
                stop = there, edge
            if stop:
                is_left = (here.signs == ZERO) & (there.signs != ZERO)
                self.bounced_on = np.flatnonzero(is_left & (self.landing.signs == ZERO)).tolist()
                return stop
            if there.arrives or crosses_seam:
                self._write(rules.mode, there, inputs)
            if crosses_seam:
                return there
            here = there
        return here

    def _stretch(self, rules: Rules, here: Point, plan: Plan, until: float, may_jump: bool) -> Point | Stop:
        """Flow under one plan, at most `until` some time. Returns the point reached, with the event there if any."""
        mode = rules.mode
        span = self._time_span(here.time)
        inputs = plan.inputs
        noise = None
        if self.chatters:
            inputs = self.strategy.inputs(mode, here.state[None])[0] if inputs is None else inputs
            noise = self.disturbances(here.time, here.state)
        until = min(until, here.time + (span / CHATTERING_HOLDS if self.chatters else 2 * span))
        least_steps = LEAST_STEPS_IF_DISTURBED if self.disturbances.varies else LEAST_STEPS
        self._write(mode, here, inputs)
        flow = Flow(rules.boundaries, self._velocity(mode, inputs, noise), here)
        try:
            return self._follow(rules, here, flow.points(until, span / least_steps), inputs, may_jump)
        except EscapeError:
            return flow.latest, blocked("its state grows without bound, or its flow has no value there")
        except StallError:
            if self.chatters or not (inputs is None or self.disturbances.varies):
                return flow.latest, blocked("its flow is singular there, and cannot be followed further")
        self.chatters = True
        self.record.note(
            f"From t = {flow.latest.time:.6g} the inputs or disturbances switched too fast to follow, "
            "so they were sampled and held. The rest of the run is less accurate."
        )
        return flow.latest

    def _flow(self, rules: Rules, here: Point, just_jumped: bool) -> Stop:
        """Follow the run through a mode with a flow."""
        dwell_end = here.time + float(self.model.dwell) * just_jumped
        plan = Plan(None)
        plan_end = here.time
        # With a target, a jump that is forced at the horizon may still win. So the run goes on until it is late.
        is_deadline = self.model.has_target and isfinite(self.end) and _is_over(self.end, self.horizon)
        end = self.end * (1 + 1e-5) if is_deadline else self.end
        while True:
            may_jump = _is_over(here.time, dwell_end)
            if _is_over(here.time, plan_end):
                plan = self.strategy.plan(rules.mode, self._wrapped(here.state), not may_jump)
                plan_end = here.time + plan.duration
            if may_jump and (edge := rules.fired(here, plan.edge)):
                return here, edge
            self._write(rules.mode, here, plan.inputs)
            if (ending := self._timed_out(here.time)) and (not is_deadline or _is_over(here.time, end)):
                return here, ending
            reached = self._stretch(
                rules, here, plan, min(end, plan_end, inf if may_jump else dwell_end), may_jump
            )
            if not isinstance(reached, Point):
                point, event = reached
                is_late = _is_over(point.time, self.horizon) and rules.holds(rules.written.safe, point)
                return point, endings.LATE if event is endings.UNSAFE and is_late else event
            here = reached

    def _step(self, rules: Rules, here: Point) -> Stop:
        """Follow the run through a mode in discrete time."""
        mode = rules.mode
        step = self.model.steps[mode]
        while True:
            can_step = rules.holds(rules.written.guards[step.edge], here)
            enabled = rules.enabled(rules.theirs, here)
            due = [edge for edge in enabled if rules.eager or (edge.urgent and not can_step)]
            if due:
                return here, due[0]
            is_last = here.time + 1 > self.end * (1 + SAME_TIME)
            if ending := self._timed_out(self.end if is_last else here.time):
                return here, ending
            if not can_step:
                return here, blocked(f"its time in '{mode}' is up, and no edge is enabled")
            self.passed_over |= dict.fromkeys(edge.name for edge in enabled)
            inputs = self.strategy.inputs(mode, here.state[None])[0]
            self._write(mode, here, inputs)
            pushes = self.disturbances(here.time, here.state)
            self.record.pushes.append(pushes)
            arguments = np.concatenate([here.state, pushes, inputs])
            state = self._wrapped(step.real(arguments[None])[0])
            if not np.isfinite(state).all():
                return here, blocked("its state grows without bound, or its step has no value there")
            here = rules.after_step(here, state)
            self._write(mode, here, None)
            self.time_passed = True
            if ending := self._on_entry(rules, here):
                return here, ending

    def _on_entry(self, rules: Rules, point: Point) -> Ending | None:
        """The ending, if any, in a state that the run did not flow to."""
        if not rules.holds(rules.written.safe, point):
            return endings.UNSAFE if len(self.record.rows) > 1 else endings.STARTS_UNSAFE
        if not rules.holds(rules.written.domain, point):
            return blocked(f"its state is outside the domain of '{rules.mode}'")
        return endings.TARGET if rules.holds(rules.written.target, point) else None

    def _outcome(self, edge: Edge, state: Array) -> Array | Ending:
        """The state after a jump. Where the controller knows none that wins, only a prescribed one is taken."""
        controller = self.controller
        is_ours = edge.controllable and not edge.joint
        if is_ours:
            new = controller.outcomes(edge, controller.facing(edge, state[None]))[0]
            if np.isfinite(new).all():
                return self._wrapped(new)
        if has_choice(self.model, edge):
            if is_ours:
                return blocked(f"'{edge.name}' fires, and the controller knows no winning reset from there")
            self.record.note(
                f"In each jump along '{edge.name}', the environment picked the middle of the allowed range, "
                "where that was possible."
            )
        found = middle_outcome(controller, edge, state)
        return blocked(f"'{edge.name}' fires, and its `jump` has no outcome") if found is None else found

    def _was_low_bounce(self, rules: Rules) -> bool:
        """Whether the run has hardly left the boundary on which it landed.

        An impact is located only to within the tolerance `BAND`, so each bounce may gain that much height. Very low
        bounces might then never die out in the simulation, although they do in the model.
        """
        states = np.array([row.state for row in self.record.rows[self.record.landings[-1] :]])
        if (np.ptp(states, axis=0) > SHORT_BOUNCE * rules.boundaries.half).any():
            return False
        heights = np.abs(rules.boundaries.distances(states)[:, self.bounced_on]).max(axis=0)
        return bool(heights.min() <= LOW_BOUNCE)

    def _stay(self, mode: str, time: float, state: Array) -> Stop:
        """Follow the run from its entry into a mode until it jumps or ends."""
        rules = self.rules(mode)
        self.record.rows.append(Row(time, mode, state, None))
        just_jumped = bool(self.record.jumps)
        here = self.landing = rules.point(time, state, is_start=not just_jumped)
        self.bounced_on = []
        self.time_passed = bool(just_jumped and self.model.dwell)
        if ending := self._on_entry(rules, here):
            return here, ending
        point, event = (
            self._step(rules, here) if mode in self.model.steps else self._flow(rules, here, just_jumped)
        )
        self._write(mode, point, self.record.rows[-1].inputs)
        if not self.bounced_on:
            self.time_passed |= _distance(self.landing, point, rules.boundaries.half) > RESOLVED
        elif just_jumped and not self.model.dwell and self._was_low_bounce(rules):
            self.time_passed = False
        return point._replace(state=self._wrapped(point.state)), event

    def play(self) -> Ending:
        mode = self.first_mode
        time = self.start
        state = self.landing.state
        record = self.record
        watch = ZenoWatch()
        while True:
            point, event = self._stay(mode, time, state)
            if isinstance(event, Ending):
                return event
            new = self._outcome(event, point.state)
            if isinstance(new, Ending):
                return new
            mode = event.destination
            time = record.rows[-1].time
            state = new
            record.jumps.append(Jump(time, event.name, record.rows[-1].state, state))
            record.landings.append(len(record.rows))
            if watch.is_zeno(mode, state, self.controller.view(mode).half, not self.time_passed):
                record.rows.append(Row(time, mode, state, None))
                piled = record.jumps[-len(watch.landings) :]
                record.note(
                    f"The jumps that pile up are along {listed(dict.fromkeys(j.edge for j in piled))}."
                )
                limit = piling_time([jump.time for jump in piled])
                record.keep_jumps(sum(jump.time <= limit for jump in record.jumps))
                return endings.ZENO._replace(loses=self.model.has_target)


def _distance(point: Point, other: Point, half: Array) -> float:
    return float(np.abs((point.state - other.state) / half).max())


def _has_moved_on(landing: Point, point: Point, half: Array) -> bool:
    """Whether a run has come clear of the state in which it landed.

    A bounce that is too low to leave the boundary from which it starts does not count, unless it goes far.
    """
    is_on_same_boundary = ((landing.signs == ZERO) & (point.signs == ZERO)).any()
    return _distance(landing, point, half) > (1e-3 if is_on_same_boundary else RESOLVED)
