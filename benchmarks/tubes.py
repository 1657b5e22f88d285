"""Tables for the flowpipe engine. Its regions are judged by a simulator that shares nothing with resetsynth.

That simulator evaluates the text of the model's formulas as Python, and integrates with SciPy.
"""

import math
import re
from itertools import product

import numpy as np
from scipy.integrate import solve_ivp

import resetsynth as rs
from benchmarks.measure import MODELS, SEED, synth, violations

RUNS = 30
JUMPS = 20
LOOKS = 2000
"""Each flow is searched for an event at so many instants."""
LONGEST = {"rendezvous_3d": 1500, "first_order_reset": 10, "hormone_therapy": 101, "quadrotor": 5}
LONGEST |= {"walker": 6, "walker_push": 6}
"""By model, a time within which each flow ends."""
RADII = (0.0002, 0.0005, 0.0007)
GAIT = (0.2003, -0.1998, 0.4006, -0.0158)


class Simulator:
    """Edges fire when they must. A jump must be one that the controller picks, or a list of equations."""

    def __init__(self, keys, longest):
        self.keys = keys
        self.longest = longest
        self.names = keys["variables"]
        self.constants = vars(math) | {
            name: float(value) for name, value in keys.get("parameters", {}).items()
        }

    def function(self, text):
        python = re.sub(r"(\w)'", r"\1_new", " ".join(str(text).split()))
        for old, new in (("^", "**"), ("&", " and "), ("|", " or "), ("true", "True"), ("false", "False")):
            python = python.replace(old, new)
        return eval(f"lambda {', '.join(self.names)}, time=0: {python}", self.constants)

    def _set(self, mode, key, default):
        return self.function(self.keys["modes"][mode].get(key, self.keys.get(key, default)))

    def _flow(self, mode, state):
        """The event that ends the flow, which is an edge, "win" or "lose", and the state there."""
        velocity = [self.function(self.keys["modes"][mode]["flow"][name]) for name in self.names]
        domain, safe, unsafe, target = map(
            self._set, [mode] * 4, ("domain", "safe", "unsafe", "target"), (1, 1, 0, 0)
        )
        edges = [
            (edge, self.function(edge["guard"]))
            for edge in self.keys.get("edges", ())
            if edge["from"] == mode
        ]

        def event(time, at):
            x = [*at, time]
            fired = next(
                (edge for edge, guard in edges if guard(*x) and (edge.get("urgent") or not domain(*x))), None
            )
            return (
                "win"
                if target(*x)
                else fired or (None if domain(*x) and safe(*x) and not unsafe(*x) else "lose")
            )

        options = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-13, "dense_output": True}
        path = solve_ivp(lambda _, x: [f(*x) for f in velocity], (0, self.longest), state, **options).sol
        times = np.linspace(0, self.longest, LOOKS)
        if (
            late := next((time for time, x in zip(times, path(times).T.tolist()) if event(time, x)), None)
        ) is None:
            return "win" if "horizon" in self.keys else "lose", state
        early = max(late - times[1], 0)
        for _ in range(36):
            middle = (early + late) / 2
            early, late = (early, middle) if event(middle, path(middle)) else (middle, late)
        return event(late, path(late)), path(late)

    def _jump(self, edge, state, controller):
        if edge.get("controllable", True):
            return controller.reset(edge["name"], state)
        new = dict(zip(self.names, state))
        for equation in edge["jump"].split("&"):
            name, value = equation.split("' ==")
            new[name.strip()] = self.function(value)(*state)
        return np.array(list(new.values()))

    def wins(self, mode, state, controller=None):
        for _ in range(JUMPS):
            event, state = self._flow(mode, state)
            if event in ("win", "lose"):
                return event == "win"
            try:
                state = self._jump(event, state, controller)
            except rs.OutsideRegionError:
                return False
            mode = event["to"]
        return True


def _losses(name, controller):
    model = controller.model
    simulator = Simulator(model.to_dict(), LONGEST[name])
    own = model.clocks.own
    starts = [(mode, x[:own]) for mode in model.modes for x in controller.domain(mode).sample(RUNS, SEED)]
    return f"{sum(not simulator.wins(mode, x, controller) for mode, x in starts)} of {len(starts)}"


def _row(name, measured):
    head = [measured.verdict, f"{measured.seconds:.1f}"]
    if (controller := measured.controller) is None:
        return [*head, "", "", ""]
    return [*head, controller.engine, len(controller.proof.stages), _losses(name, controller)]


def table():
    yield ["model", "variables", "verdict", "seconds", "engine", "tubes", "sampled states that lose"]
    for name in LONGEST:
        path = MODELS / f"{name}.toml"
        source = path if path.exists() else name
        yield [name, rs.load_model(source).clocks.own, *_row(name, synth(source, command="verify"))]


def widest_winning_box():
    """The largest half-width for which every corner of a box around the walker's gait wins, by bisection."""
    simulator = Simulator(rs.load_model("walker").to_dict(), LONGEST["walker"])
    low = 0.0
    high = 0.008
    for _ in range(7):
        middle = (low + high) / 2
        corners = (GAIT + middle * np.array(signs) for signs in product((-1, 1), repeat=4))
        low, high = (middle, high) if all(simulator.wins("swing", x) for x in corners) else (low, middle)
    return low


def walker():
    yield ["half-width", "verdict", "seconds", "engine", "tubes", "sampled states that lose"]
    for radius in RADII:
        flags = "--set", f"r={radius}", "--engine", "flowpipe"
        yield [radius, *_row("walker", synth("walker", *flags, command="verify"))]
    yield [f"{widest_winning_box():.4f}", "the widest box whose corners win in simulation", "", "", "", ""]


def ridge():
    yield ["model", "verdict", "seconds", "printed coverage, %", "violations"]
    measured = synth(MODELS / "swing_up.toml", "--engine", "sos")
    runs = violations(rs.simulate(measured.controller, 300, seed=SEED))
    yield [
        "swing_up",
        measured.verdict,
        f"{measured.seconds:.1f}",
        f"{100 * measured.printed['swing']:.1f}",
        runs,
    ]
