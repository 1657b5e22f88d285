"""Reading the keys of a model into modes and edges. Each message names the place of a mistake, and how to mend it."""

from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

from resetsynth.model.functions.elementary import Constants
from resetsynth.model.functions.enclosure import Enclosure
from resetsynth.model.parts import Edge, Mode
from resetsynth.model.places import MAX_LABEL, Place
from resetsynth.model.reading.formulas import MAX_CALLS, FormulaReader
from resetsynth.model.reading.matrices import MatrixParser
from resetsynth.model.reading.notes import GivenTarget
from resetsynth.model.reading.parser import (
    Parser,
    normalise,
)
from resetsynth.model.reading.period_mistakes import differs_at_ends, straddles
from resetsynth.model.reading.values import (
    EDGE_KEYS,
    FURTHER_SETS,
    MODE_KEYS,
    SETS,
    TOP_KEYS,
    is_sympy,
)
from resetsynth.model.sets.formula import (
    FALSE,
    SIGNS,
    TRUE,
    Atom,
    Formula,
    all_of,
    compare,
    conjuncts,
    substitute,
)
from resetsynth.model.sets.periods import Periods
from resetsynth.model.sets.pieces import TooManyPiecesError
from resetsynth.model.sets.printing import primed
from resetsynth.model.translation.abstraction import Abstraction
from resetsynth.model.translation.seams import Seams
from resetsynth.model.written import Written, WrittenEdge
from sos.polynomial import Polynomial

MAX_VARIABLES = 32
MAX_MODES = 2_000
MAX_EDGES = 20_000


def _plain_or_true(written: Written[Formula]) -> Formula:
    return written.value if written.calls is None else TRUE


class Reader(FormulaReader):
    """Reads the keys of a model into its own attributes, from which an `Automaton` takes them.

    `source` is the same model as plain data, as it is stored in a controller file.
    """

    def __init__(
        self,
        data: Any,
        origin: str,
        text: str,
        symbolic: bool = False,
        enclosures: Mapping[str, Enclosure] | None = None,
        rounds_all_roots: bool = False,
    ) -> None:
        super().__init__(origin, text, symbolic, Constants(rounds_all_roots))
        self.has_target = self.has_stay = False
        self.targets: list[GivenTarget] = []
        self.unprimed: list[str] = []
        """The edges whose `jump` names no new value."""
        self.written_sets: dict[str, dict[str, Written[Formula]]] = {}
        self.written_edges: dict[str, WrittenEdge] = {}
        self._relations: dict[str, Written[Formula]] = {}
        self._gives_leave = False
        self._name_counts: Counter[str] = Counter()

        top = self._table(data, (), TOP_KEYS, required=("variables", "modes"))
        self._read_declarations(top)
        self.labels = self._labels(top)
        bounds = self.disturbances | self.inputs
        resetting = self.control == "reset"
        may_rescale_time = resetting and not self.sample
        self.abstraction = Abstraction(
            self.variables, bounds, resetting, may_rescale_time, enclosures, self._error
        )
        self.seams = Seams(self.periods, bounds, resetting)
        self._read_modes(top)
        self._read_edges(top)

    def _read_declarations(self, top: dict[str, Any]) -> None:
        given = self._list(top["variables"], ("variables",), 1, MAX_VARIABLES)
        self.variables = tuple(self._declare(name, ("variables",), "a variable") for name in given)
        self.own_variables = self.variables
        """The user's variables. Clocks may be added after them."""
        self.symbols = tuple(own if is_sympy(own) else name for own, name in zip(given, self.variables))
        self.control = self._choice(top.get("control", "reset"), ("control",), ("reset", "switching"))
        self.source: dict[str, Any] = {"variables": list(self.variables), "control": self.control}
        if parameters := self._read_parameters(top.get("parameters", {})):
            self.source["parameters"] = parameters
        self.dwell, stored = self._number(top.get("dwell", 0), ("dwell",))
        if self.dwell < 0:
            raise self._error(("dwell",), "a dwell time cannot be negative. Give 0 or more.")
        if self.dwell:
            self._needs_switching(("dwell",))
            self.source["dwell"] = stored
        self.disturbances = self._intervals(top, "disturbances", "a disturbance")
        self.inputs = self._intervals(top, "inputs", "an input")
        self.sample = self._sample(top)
        self.periods = self._periods(top)

    def _labels(self, top: dict[str, Any]) -> dict[str, str]:
        """The labels of declared names. Every model may label `time`, which is an axis of its figures."""
        names = list(dict.fromkeys([*self._kinds, "time"]))
        labels = {}
        for given, value in self._table(top.get("labels", {}), ("labels",)).items():
            place = ("labels", given)
            if given in TOP_KEYS and given not in names:
                raise self._error(place, "this key belongs at the top of the file, before any [heading].")
            name = self._choice(
                normalise(given).strip(), place, names, "variable, input, disturbance or parameter"
            )
            labels[name] = self._axis_label(value, place)
        if labels:
            self.source["labels"] = dict(labels)
        return labels

    def _read_modes(self, top: dict[str, Any]) -> None:
        unset = {key: Written(value, None, (key,)) for key, value in (SETS | FURTHER_SETS).items()}
        self._defaults = self._sets(top, (), unset, self.source)
        modes = self._table(top["modes"], ("modes",))
        if not 1 <= len(modes) <= MAX_MODES:
            raise self._error(("modes",), f"give from 1 to {MAX_MODES:,} tables such as [modes.cruise].")
        self.source["modes"] = {}
        self.modes = {
            self._label(name, ("modes", name)): self._mode(name, body) for name, body in modes.items()
        }
        has_goal = self.has_target or self.has_stay
        self.ignores_leave = self._gives_leave and has_goal
        if has_goal:
            self.modes = {name: replace(mode, leave=FALSE) for name, mode in self.modes.items()}

    def _read_edges(self, top: dict[str, Any]) -> None:
        self.edges: dict[str, Edge] = {}
        for index, body in enumerate(self._list(top.get("edges", []), ("edges",), 0, MAX_EDGES)):
            self._edge(("edges", index), body)
        for mode in [mode for mode in self.modes.values() if mode.sure_domain != TRUE]:
            leaving = [edge for edge in self.edges.values() if edge.source == mode.name]
            self.modes[mode.name] = self.abstraction.with_exits(mode, leaving)
        joints = Counter(edge.joint for edge in self.edges.values())
        for index, edge in enumerate(self.edges.values()):
            self._check_joint(("edges", index, "joint"), edge, joints[edge.joint])

    def _needs_switching(self, place: Place) -> None:
        if self.control != "switching":
            raise self._error(
                place, 'this belongs to switching control. Set control = "switching", or remove it.'
            )

    def _sample(self, top: dict[str, Any]) -> Fraction:
        if "sample" not in top:
            return Fraction(0)
        sample, self.source["sample"] = self._number(top["sample"], ("sample",))
        if sample <= 0:
            raise self._error(
                ("sample",), "the time between two inputs must be positive. Give one, or remove it."
            )
        if not self.inputs:
            raise self._error(
                ("sample",), "this is how often inputs are computed. Add [inputs], or remove it."
            )
        return sample

    def _periods(self, top: dict[str, Any]) -> Periods:
        periods = {}
        for given, value in self._table(top.get("periodic", {}), ("periodic",)).items():
            place = ("periodic", given)
            name = self._choice(normalise(given).strip(), place, self.variables, "variable")
            low, high, stored = self._range(value, place)
            if low == high:
                raise self._error(place, 'a period needs a length. Write two ends, as in ["-pi", "pi"].')
            periods[self.variables.index(name)] = low, high
            self.source.setdefault("periodic", {})[name] = stored
        return Periods(len(self.variables), tuple(sorted(periods.items())))

    def _intervals(self, top: dict[str, Any], key: str, kind: str) -> dict[str, tuple[Fraction, Fraction]]:
        intervals = {}
        table = self._table(top.get(key, {}), (key,))
        if len(table) > MAX_VARIABLES:
            raise self._error((key,), f"there are more than {MAX_VARIABLES}. Combine some.")
        for given, value in table.items():
            place = (key, given)
            low, high, stored = self._range(value, place)
            name = self._declare(given, place, kind)
            intervals[name] = low, high
            self.source.setdefault(key, {})[name] = stored
        return intervals

    def _sets(
        self,
        table: dict[str, Any],
        place: Place,
        defaults: Mapping[str, Written[Formula]],
        source: dict[str, Any],
    ) -> dict[str, Written[Formula]]:
        """The sets that the table gives, with the `defaults` for those that it does not."""
        sets = dict(defaults)
        for key in defaults:
            if key in table:
                sets[key], _ = self._set(table[key], self.variables, (*place, key))
                source[key] = self._text(table[key], (*place, key))
                self._require_within_periods(sets[key])
        if "target" in table:
            self.has_target |= source["target"].strip().lower() != "false"
            typed = isinstance(table["target"], str) or bool(self._file_text)
            literal = typed and source["target"].strip() == "false"
            self.targets.append(
                GivenTarget(str(place[1]) if place else None, _plain_or_true(sets["target"]), literal)
            )
        self.has_stay |= "stay" in table and source["stay"].strip().lower() != "false"
        if self.has_target and self.has_stay:
            raise self._error(
                (*place, "stay" if "stay" in table else "target"),
                "the goal is to reach a `target` or to `stay` in a set, and the model has both. Remove one.",
            )
        return sets

    def _without_unsafe(
        self, sets: Mapping[str, Written[Formula]], source: dict[str, Any]
    ) -> Written[Formula]:
        """The states that are `safe` and not `unsafe`, as one formula."""
        safe = sets["safe"]
        unsafe = sets["unsafe"]
        if unsafe.value == FALSE:
            return safe
        if safe.calls is None and unsafe.calls is None:
            return replace(safe, value=safe.value & ~unsafe.value)
        first, second = (source.get(key, self.source.get(key, "true")) for key in ("safe", "unsafe"))
        place = (unsafe if unsafe.calls else safe).place
        return self._set(f"({first}) & !({second})", self.variables, place)[0]

    def _require_within_periods(self, written: Written[Formula]) -> None:
        dimension = len(self.variables) + (MAX_CALLS if written.calls else 0)
        for axis, ends in self.periods.items():
            with suppress(TooManyPiecesError):
                if straddles(written.value, dimension, axis, ends):
                    raise self._error(
                        written.place,
                        f"a range of {self.variables[axis]} goes past an end of its period. Write it as two ranges "
                        "within the period, joined by |, or move the period's ends.",
                    )

    def _vector(self, value: Any, place: Place, source: dict[str, Any]) -> Written[tuple[Polynomial, ...]]:
        """A `flow` or a `step`, with an entry for each of the user's variables: by name, listed, or as one formula."""
        key = str(place[-1])
        own = self.own_variables
        names = [*self.variables, *self.disturbances, *self.inputs]
        if isinstance(value, str):
            source[key] = value
            return self._written(partial(self._vector_formula, value, place), names, place)[0]
        if not isinstance(value, Mapping):
            value = dict(zip(own, self._list(value, place, len(own), len(own))))
        given = self._table(value, place)
        table = {normalise(name).strip().removesuffix("'"): item for name, item in given.items()}
        if len(table) < len(given):
            raise self._error(place, f"a variable has two {key}s. Remove one.")
        for name in table:
            if name in self.variables[len(own) :]:
                raise self._error((*place, name), f"{name} is a clock, which runs by itself. Remove it here.")
            self._choice(name, (*place, name), own, "variable")
        for name in own:
            if name not in table:
                example = "0" if key == "flow" else name
                raise self._error(place, f"'{name}' has no {key}. Add one, as in {name} = \"{example}\".")
        source[key] = {name: self._text(table[name], (*place, name)) for name in own}

        def read(parser: Parser) -> tuple[Polynomial, ...]:
            entries = []
            for name in own:
                with self._errors_at((*place, name), may_have_functions=True):
                    entries.append(parser.polynomial(source[key][name]))
            return tuple(entries)

        return self._written(read, names, place)[0]

    def _vector_formula(self, text: str, place: Place, parser: MatrixParser) -> tuple[Polynomial, ...]:
        with self._errors_at(place, may_have_functions=True):
            vector = parser.vector(text)
        parser.has_seen_matrices = True
        if vector.ndim > 1 or vector.size != len(self.own_variables):
            raise self._error(
                place,
                f"this formula must be a vector with one entry for each of the {len(self.own_variables)} "
                f"variables, and it has {vector.size}. Check its sizes, or write a table such as "
                f'{{ {self.variables[0]} = "..." }}.',
            )
        return tuple(vector.ravel())

    def _rates(self, value: Any, place: Place, source: dict[str, Any]) -> Formula:
        source["rates"] = self._text(value, place)
        with self._errors_at(place):
            rates = self._parser(primed(self.variables)).formula(source["rates"])
        for part in conjuncts(rates):
            if not isinstance(part, Atom) or part.polynomial.degree > 1 or part.signs == SIGNS["!="]:
                raise self._error(place, "rates must be a convex, non-empty set. Join linear bounds with &.")
        return rates

    def _motion(
        self, table: dict[str, Any], place: Place, source: dict[str, Any]
    ) -> tuple[Written[tuple[Polynomial, ...]] | None, Formula | None]:
        """A mode's flow and its rates, of which one is None."""
        if ("flow" in table) == ("rates" in table):
            raise self._error(place, 'give either `flow`, as in flow = { x = "-x" }, or `rates`, or `step`.')
        if "flow" in table:
            return self._vector(table["flow"], (*place, "flow"), source), None
        return None, self._rates(table["rates"], (*place, "rates"), source)

    def _mode_sets(
        self, name: str, table: dict[str, Any], source: dict[str, Any]
    ) -> dict[str, Written[Formula]]:
        sets = self._sets(table, ("modes", name), self._defaults, source)
        self._gives_leave |= sets["leave"].value != FALSE
        return sets

    def _mode(self, name: str, body: Any) -> Mode:
        place: Place = ("modes", name)
        table = self._table(body, place, MODE_KEYS)
        source = self.source["modes"].setdefault(name, {})
        flow, rates = self._motion(table, place, source)
        written = self.written_sets[name] = self._mode_sets(name, table, source)
        sets = written | {"safe": self._without_unsafe(written, source)}
        del sets["unsafe"]
        mode = self.abstraction.mode(name, flow, rates, sets, self.periods.bounds)
        if not self.periods:
            return mode
        for axis in self.periods:
            if differs_at_ends(mode, axis, self.periods[axis], self.disturbances | self.inputs):
                raise self._error(
                    (*place, "flow", self.variables[axis]),
                    "this derivative differs at the two ends of the period, which are the same state. "
                    "Correct the flow, or the ends in [periodic].",
                )
        simplified = {key: self.abstraction.without_simple_calls(name, own) for key, own in written.items()}
        return self.seams.mode(mode, flow, simplified)

    def _jump(self, table: dict[str, Any], place: Place, source: dict[str, Any]) -> Written[Formula] | None:
        """The jump's relation, in which each variable that is never primed keeps its value. None for a free reset."""
        if "jump" not in table and self.control == "reset":
            return None if table.get("controllable", True) else Written(TRUE, None, place)
        place = (*place, "jump")
        text = "true"
        if "jump" in table:
            text = source["jump"] = self._text(table["jump"], place)
        if text not in self._relations:
            written, seen = self._set(text, [*self.variables, *primed(self.variables)], place)
            kept = self._kept(place, seen)
            if written.calls:
                kept = substitute(
                    kept, Polynomial.variables(written.calls.width + MAX_CALLS)[: written.calls.width]
                )
            self._relations[text] = replace(written, value=written.value & kept)
        if "'" not in normalise(text) and text.strip().lower() not in ("true", "false"):
            self.unprimed.append(source["name"])
        return replace(self._relations[text], place=place)

    def _kept(self, place: Place, primed_names: Collection[str]) -> Formula:
        """The equations x' == x of the variables whose new values a jump does not name."""
        return all_of(same for name, same in self._unchanged.items() if name not in primed_names)

    @cached_property
    def _unchanged(self) -> dict[str, Formula]:
        """The equation x' == x for each variable, under the name x'."""
        both = Polynomial.variables(2 * len(self.variables))
        pairs = zip(primed(self.variables), both, both[len(self.variables) :])
        return {name: compare(new - old, "==") for name, old, new in pairs}

    def _edge_name(self, table: dict[str, Any], place: Place, start: str, end: str) -> str:
        if "name" in table:
            name = self._label(table["name"], place)
            if name in self.edges:
                raise self._error(place, f"another edge is called '{name}'. Rename one of them.")
            return name
        name = stem = f"{start}->{end}"[: MAX_LABEL - 10]  # with room for the number
        while name in self.edges:
            self._name_counts[stem] += 1
            name = f"{stem}#{self._name_counts[stem] + 1}"
        return name

    def _edge_parts(
        self, table: dict[str, Any], place: Place, source: dict[str, Any]
    ) -> tuple[Written[Formula], Written[Formula] | None, bool, bool]:
        """An edge's guard and jump, and whether it is urgent and controllable."""
        guard = self._sets(table, place, {"guard": Written(TRUE, None, place)}, source)["guard"]
        urgent = self._flag(table, place, "urgent", False)
        controllable = self._flag(table, place, "controllable", True)
        source |= {key: table[key] for key in ("urgent", "controllable") if key in table}
        return guard, self._jump(table, place, source), urgent, controllable

    def _edge(self, place: Place, body: Any) -> None:
        table = self._table(body, place, EDGE_KEYS, required=("from", "to"))
        start, end = (self._choice(table[key], (*place, key), self.modes, "mode") for key in ("from", "to"))
        name = self._edge_name(table, (*place, "name"), start, end)
        source: dict[str, Any] = {"name": name, "from": start, "to": end}
        guard, jump, urgent, controllable = self._edge_parts(table, place, source)
        joint = None
        if "joint" in table:
            self._needs_switching((*place, "joint"))
            first, second = (
                self._label(n, (*place, "joint")) for n in self._list(table["joint"], (*place, "joint"), 2, 2)
            )
            joint = (first, second)
            source["joint"] = [first, second]
        edge = Edge(name, start, end, guard.value, urgent, jump.value if jump else None, controllable, joint)
        self._add_edge(edge, guard, jump)
        self.source.setdefault("edges", []).append(source)

    def _add_edge(self, edge: Edge, guard: Written[Formula], jump: Written[Formula] | None) -> None:
        """Replace the edge's functions by polynomials, fit it to the periods, and keep it."""
        if guard.calls:
            edge = self.abstraction.guard(edge, guard)
        if jump and jump.calls:
            edge = self.abstraction.jump(edge, jump)
        if self.periods:
            simplified = self.abstraction.without_simple_calls(edge.source, guard)
            edge = self.seams.edge(edge, self.modes[edge.source], simplified, bool(jump and jump.calls))
        self.edges[edge.name] = edge
        self.written_edges[edge.name] = WrittenEdge(guard, jump)

    def _check_joint(self, place: Place, edge: Edge, copies: int) -> None:
        if edge.joint is None:
            return
        ours, theirs = (self.edges[self._choice(name, place, self.edges, "edge")] for name in edge.joint)
        if not ours.controllable or theirs.controllable or ours.joint or theirs.joint:
            raise self._error(place, "write [controllable edge, uncontrollable edge], neither of them joint.")
        if not ours.source == theirs.source == edge.source:
            raise self._error(
                place, f"both edges must leave '{edge.source}', as this one does. Check `from`."
            )
        if copies > 1:
            raise self._error(place, "another edge is the joint of the same two. Remove one.")
