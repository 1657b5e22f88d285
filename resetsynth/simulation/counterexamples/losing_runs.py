"""Searches for a run that clearly loses before the controller has any choice.

The environment picks disturbances, and fires edges whose outcome is its own or is given. A run is dropped as soon
as it may have won, or may have given the controller a choice.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from itertools import islice, tee

import numpy as np

from resetsynth.model.automaton import Automaton
from resetsynth.model.dynamics import dynamics
from resetsynth.model.jumps import branches
from resetsynth.model.parts import Edge
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.formula import TRUE, Formula, any_of, compare, rewrite
from resetsynth.numerics.initial import stands_for_a_state
from resetsynth.numerics.views import mode_view
from resetsynth.simulation.counterexamples.loss import (
    BLOCKED,
    LANDS_OUTSIDE,
    STARTS,
    UNSAFE,
    Loss,
    Moment,
    closure,
    disturbance_text,
    endings,
    environment_fires,
    interruptions,
)
from resetsynth.simulation.disturbances import trial_values
from resetsynth.simulation.integration.polynomials import PointPolynomials
from resetsynth.simulation.integration.trace import DOUBT, Look, Tracer, Velocity
from resetsynth.simulation.log import Leg
from resetsynth.simulation.outcomes import hostile_outcomes
from sos.polynomial import Array, Polynomial

ROUGH = 1e-8
FINE = 1e-12
"""The integrator's tolerance in the search, and when a losing run is repeated."""
NUDGE = 1e-9
"""How far a repeat is moved off, in half-widths. A run that loses only by numerical error then differs."""
AGREEMENT = 1e-2
"""How closely a repeat must match, as a share of a leg's duration and of each variable's range along it."""
MAX_JUMPS = 30
MAX_LOOKS = 3000
"""The most looks at one run. They span some tens of turns of an oscillation."""
MAX_PUSHES = 16
"""About how many constant disturbances are tried in a mode."""
PATIENCES = (0, MAX_LOOKS, 1, 2)
"""How many chances to fire an edge the environment passes up in a mode: none, all, or a few."""
ROUNDS = 2 * len(PATIENCES)
"""How many runs are tried for each start and flow in a mode with edges. Later modes are played at random."""
SHARPNESS = 50.0
"""An outward disturbance swings between its bounds within about 1/50 of a half-width. A step would stall LSODA."""
REASON = (
    "Found by simulation, which is not a proof: this run loses before the controller has any choice. "
    "Two repeats with slightly perturbed states and a tighter tolerance lose in the same way."
)


def _is_followed(model: Automaton, edge: Edge) -> bool:
    """Whether the controller has no say in the edge."""
    if edge.jump is None or not environment_fires(model, edge):
        return False
    ways = branches(edge.jump, model.dimension)
    return not edge.controllable or (len(ways) == 1 and not ways[0].free)


def _with_started_clocks(model: Automaton, guard: Formula) -> Formula:
    """The guard without its conditions that clocks are at least 0. Those always hold, even on their boundary."""
    started = {compare(clock, ">=") for clock in Polynomial.variables(model.dimension)[model.clocks.own :]}
    return rewrite(guard, lambda atom: TRUE if atom in started else atom) if started else guard


@dataclass(frozen=True)
class _Status:
    """What is known of a state."""

    lost: str | None
    doubtful: bool
    """The state may be on the safe domain's boundary, or outside."""
    may_have_won: bool
    may_be_stopped: bool
    """The environment may be unable to keep the run from jumping."""
    enabled: tuple[Edge, ...]
    """The edges that the environment can surely fire, with the controller having no say."""


class _TracedMode:
    """One mode's sets, and what the signs along a traced run say about them."""

    def __init__(self, model: Automaton, name: str) -> None:
        own = model.modes[name]
        self.frame = mode_view(model, name)
        edges = model.leaving(name)
        self._guards = {
            edge: _with_started_clocks(model, edge.enabled if model.control == "reset" else edge.guard)
            for edge in edges
            if _is_followed(model, edge)
        }
        self._choices = any_of(closure(model, e.guard) for e in edges if not environment_fires(model, e))
        self._target = closure(model, own.target) | endings(model, name)
        self._stops = interruptions(model, name)
        periods = model.periods
        self._periods = []
        for axis, ends in periods.items():
            low, high = (float(self.frame.units()[axis].at([end] * model.dimension)) for end in ends)
            self._periods.append((axis, low, high))
        safe = periods.without_bounds(own.safe)
        self._outside = closure(model, ~(own.domain & safe))
        self._bounds = {UNSAFE: closure(model, safe), BLOCKED: closure(model, own.domain)}
        """The sets that a run loses by leaving. They are closed, since on the boundary it may just have won."""
        sets = [*self._bounds.values(), self._outside, self._target, self._choices, self._stops]
        self.tracer = Tracer([*sets, *self._guards.values(), *map(periods.seam, periods)], self.frame)
        self.status = cache(self._status)

    def _turns(self, point: Array) -> Array:
        """What must be added to bring the point back into the periods that it has clearly left."""
        shift = np.zeros_like(point)
        for axis, low, high in self._periods:
            shift[axis] = (high - low) * (int(point[axis] < low - DOUBT) - int(point[axis] > high + DOUBT))
        return shift

    def trace(self, start: Array, velocity: Velocity, tolerance: float, mark: float) -> Iterator[Look]:
        """As `Tracer.trace`. From where it crosses a seam, the run goes on at the period's other end."""
        clock = 0.0
        while True:
            latest = None
            for look in self.tracer.trace(start, velocity, tolerance, mark - clock):
                if (shift := self._turns(look.point)).any():
                    break
                latest = replace(look, time=clock + look.time)
                yield latest
            if latest is None or not shift.any():
                return
            start = latest.point + shift
            clock = latest.time

    def unwrapped(self, points: Array) -> Array:
        """A run's points without the discontinuities at seams, which two runs never cross at quite the same time."""
        points = points.copy()
        for axis, low, high in self._periods:
            points[:, axis] = np.unwrap(points[:, axis], period=high - low)
        return points

    def _status(self, signs: tuple[int, ...]) -> _Status:
        maybe = self.tracer.maybe
        losses = (why for why, shape in self._bounds.items() if not maybe(shape, signs))
        enabled = tuple(edge for edge, guard in self._guards.items() if self.tracer.surely(guard, signs))
        return _Status(
            lost=next(losses, None),
            doubtful=maybe(self._outside, signs),
            may_have_won=maybe(self._target, signs),
            may_be_stopped=maybe(self._stops, signs),
            enabled=() if maybe(self._choices, signs) else enabled,
        )


def _flows(model: Automaton, name: str) -> list[tuple[Velocity, str]]:
    """The flows that the environment tries, in unit coordinates and in words. There are none if inputs act."""
    frame = mode_view(model, name)
    flow = model.modes[name].flow
    dimension = model.dimension
    if flow is None:
        rates = (np.array([float(f.offset) for f in own]) for own in dynamics(model, name, clip=True).fields)
        return [(_constant(rate / frame.half), "") for rate in rates]
    bounds = [*model.disturbances.values(), *model.inputs.values()]
    width = dimension + len(bounds)
    real = model.modes[name].real_flow
    used = real.calls.needed(real.components) if real else [i for f in flow for i in f.used]
    varying = [i for i, (low, high) in enumerate(bounds) if low < high and dimension + i in used]
    if any(i >= len(model.disturbances) for i in varying):
        return []
    whole = frame * Box(tuple(low for low, _ in bounds), tuple(high for _, high in bounds))
    images = whole.originals()
    moved = [f.compose(images) * (2 / (b - a)) for f, a, b in zip(flow, frame.low, frame.high)]
    polynomial_field = PointPolynomials(moved, width)
    gains = PointPolynomials([f.derivative(i) for i in range(dimension, width) for f in moved], width)

    def field(x: Array, level: Array) -> Array:
        unit = np.concatenate([x, level])
        return real(whole.from_unit(unit[None]))[0] / frame.half if real else polynomial_field(unit)

    def held(values: Sequence[Fraction]) -> tuple[Velocity, str]:
        level = np.array([float((2 * v - a - b) / (b - a or 1)) for v, (a, b) in zip(values, bounds)])
        return lambda x: field(x, level), disturbance_text(model, map(float, values))

    def outwards(x: Array) -> Array:
        gain = gains(np.concatenate([x, np.zeros(len(bounds))])).reshape(-1, dimension)
        slant = gain @ x / (np.abs(gain).sum(axis=1) + np.finfo(float).tiny)
        return field(x, np.tanh(SHARPNESS * slant + 1))  # the 1 moves a state off the centre

    steered = [(outwards, " with disturbances that push it away from the middle of the safe set")]
    return [*map(held, trial_values(bounds, varying, (1, 0), MAX_PUSHES)), *(steered if varying else [])]


def _constant(rate: Array) -> Velocity:
    return lambda _: rate


def _pushed(velocity: Velocity, offset: Array) -> Velocity:
    """The velocity plus the error that misreading the state by `offset` makes, always in the direction of `offset`.

    A flow that contracts and later expands forgets a nudge of the start, but it cannot forget this lasting error.
    """

    def pushed(x: Array) -> Array:
        rate = velocity(x)
        return np.asarray(rate + np.sign(offset) * np.abs(velocity(x + offset) - rate))

    return pushed if offset.any() else velocity


@dataclass(frozen=True)
class _Leg:
    """A run's stay in one mode, in unit coordinates."""

    duration: float
    end: Array
    times: Array
    points: Array
    """The points go on past `end` until a loss is certain."""

    def _keeps_up_with(self, other: "_Leg", slack: Array) -> bool:
        """Whether both legs are at the same places at the same times, allowing one step for interpolation."""
        theirs = np.column_stack([np.interp(self.times, other.times, column) for column in other.points.T])
        steps = np.abs(np.diff(self.points, axis=0, prepend=self.points[:1], append=self.points[-1:]))
        near = np.abs(self.points - theirs) <= slack + np.maximum(steps[:-1], steps[1:])
        return bool(near[self.times <= other.times[-1]].all())

    def matches(self, repeat: "_Leg") -> bool:
        """Whether a repeat takes the same path. Comparing durations would not do, as a long wait hides errors."""
        ranges = np.ptp(self.points, axis=0)
        slack = AGREEMENT * np.where(ranges > DOUBT, ranges, 1.0)
        ends_at_once = all(np.abs(leg.end - leg.points[0]).max() <= DOUBT for leg in (self, repeat))
        return (
            (ends_at_once or abs(self.duration - repeat.duration) <= AGREEMENT * self.duration)
            and np.abs(self.end - repeat.end).max() <= AGREEMENT
            and self._keeps_up_with(repeat, slack)
            and repeat._keeps_up_with(self, slack)
        )


@dataclass(frozen=True)
class _Run:
    moments: list[Moment]
    legs: list[_Leg]

    def matches(self, repeat: "_Run") -> bool:
        own, theirs = ([(at.mode, at.event) for at in run.moments] for run in (self, repeat))
        return own == theirs and all(map(_Leg.matches, self.legs, repeat.legs))


@dataclass(frozen=True)
class _Trial:
    """All that decides a run, so that it can be repeated."""

    mode: str
    start: Array
    turn: int
    """This number picks the flow and the patience in the first mode."""
    seed: int


class _LosingRuns:
    """Simulates trials one by one, and counts the looks that they take."""

    def __init__(self, model: Automaton) -> None:
        self.model = model
        self.looks = 0
        self.mode = cache(lambda name: _TracedMode(model, name))
        self.flows = cache(lambda name: _flows(model, name))

    def _leg(
        self, mode: _TracedMode, looks: Iterator[Look], dwell: float, patience: int
    ) -> tuple[Look, str | Edge] | None:
        """Where the run loses and how, or jumps and along which edge. It passes up `patience` chances to jump."""
        brink = None  # the first of the latest looks at which the run may already have lost
        enabled: tuple[Edge, ...] = ()
        for look in looks:
            self.looks += 1
            status = mode.status(look.signs)
            if status.lost:
                return (brink or look), status.lost if look.time else LANDS_OUTSIDE
            if status.may_have_won:
                return None
            brink = (brink or look) if status.doubtful and look.time else None
            if look.time < dwell:
                continue
            fresh = [edge for edge in status.enabled if edge not in enabled]
            enabled = status.enabled
            if status.may_be_stopped:
                return (look, enabled[patience % len(enabled)]) if enabled else None
            if patience < len(fresh):
                return look, fresh[patience]
            patience -= len(fresh)
        return None

    def play(self, trial: _Trial, tolerance: float, nudge: float = 0.0) -> _Run | None:
        """The run, if it loses."""
        generator = np.random.default_rng(trial.seed)
        landed = Moment.of(trial.mode, 0, trial.start, STARTS)
        state = trial.start
        turn = trial.turn
        limit = self.looks + MAX_LOOKS
        run = _Run([], [])
        for jumps in range(MAX_JUMPS):
            name = landed.mode
            mode = self.mode(name)
            flows = self.flows(name) or [(_constant(0 * state), "")]
            velocity, push = flows[turn % len(flows)]
            dwell = float(self.model.dwell) if jumps else 0.0
            offset = nudge * generator.normal(size=len(state))
            before = self.looks
            trace = mode.trace(
                mode.frame.to_unit(state) + offset, _pushed(velocity, offset), tolerance, dwell
            )
            looks, seen = tee(islice(trace, max(0, limit - before)))
            if not (ending := self._leg(mode, looks, dwell, PATIENCES[turn // len(flows) % len(PATIENCES)])):
                return None
            look, fate = ending
            times, points = map(
                np.array, zip(*((at.time, at.point) for at in islice(seen, self.looks - before)))
            )
            run.legs.append(_Leg(look.time, look.point, times, mode.unwrapped(points)))
            if fate == LANDS_OUTSIDE:
                run.moments.append(replace(landed, event=LANDS_OUTSIDE))
                return run
            clock = landed.time + look.time
            state = mode.frame.from_unit(look.point)
            run.moments.append(replace(landed, event=f"{landed.event}, and flows{push}") if push else landed)
            event = fate if isinstance(fate, str) else f"jumps along '{fate.name}'"
            run.moments.append(Moment.of(name, clock, state, event))
            if isinstance(fate, str):
                return run
            (state,) = hostile_outcomes(fate, state[None], mode.frame, generator)
            if not np.isfinite(state).all():
                return None
            landed = Moment.of(fate.destination, clock, state, "lands")
            turn = int(generator.integers(2**30))
        return None

    def clear_loss(self, trial: _Trial) -> Loss | None:
        """The trial's loss, if it also loses in the same way when it is integrated finely and nudged."""
        if not self.play(trial, ROUGH):
            return None
        run, *repeats = (self.play(trial, FINE, nudge) for nudge in (0.0, NUDGE, -NUDGE))
        if not run or not all(other and run.matches(other) for other in repeats):
            return None
        if not stands_for_a_state(
            self.model.modes[trial.mode].init, trial.start, self.mode(trial.mode).frame
        ):
            return None
        path = (
            Leg(at.mode, at.time + leg.times, self.mode(at.mode).frame.from_unit(leg.points))
            for at, leg in zip(run.moments[::2], run.legs)
        )
        return Loss("simulation", REASON, tuple(run.moments), tuple(path))


def _trials(runs: _LosingRuns, starts: Sequence[tuple[str, Array]], seed: int) -> Iterator[_Trial]:
    """The trials in order. Neighbouring starts meet different flows, so that a short budget sees them all."""
    generator = np.random.default_rng(seed)
    ways = {mode: len(runs.flows(mode)) for mode, _ in starts}
    laps = {mode: count * (ROUNDS if runs.model.leaving(mode) else 1) for mode, count in ways.items()}
    for lap in range(max(laps.values(), default=0)):
        for index, (mode, start) in enumerate(starts):
            if lap < laps[mode]:
                yield _Trial(mode, start, index + lap, int(generator.integers(2**30)))


def simulated_loss(
    model: Automaton, starts: Sequence[tuple[str, Array]], seed: int, budget: int, expired: Callable[[], bool]
) -> Loss | None:
    """A losing run from one of the starts, which are tried in order. `budget` counts looks, not time."""
    runs = _LosingRuns(model)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")
        for trial in _trials(runs, starts, seed):
            if loss := runs.clear_loss(trial):
                return loss
            if runs.looks > budget or expired():
                break
    return None
