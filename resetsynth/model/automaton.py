"""The hybrid automaton: one validated, exact form for model files and Python alike."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from types import MappingProxyType
from typing import Any

from resetsynth.errors import InputError, listed
from resetsynth.files import StrPath, parse_toml, read_text
from resetsynth.model.functions.enclosure import Enclosed, Enclosure
from resetsynth.model.notation.clocks import Clocks
from resetsynth.model.notation.steps import Step
from resetsynth.model.parts import Edge, Mode
from resetsynth.model.reading.notes import SYMPY_HINT, false_sets, unprimed_jumps
from resetsynth.model.reading.timed_reader import TimedReader
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.formula import FALSE, TRUE, Formula
from resetsynth.model.sets.periods import Periods
from resetsynth.model.translation.sites import AbstractionError
from resetsynth.model.written import Written, WrittenEdge


class Automaton:
    """A hybrid automaton with its goal.

    The keywords are the keys of a model file. Wherever that takes a formula or a number, this takes
    a string, a number or a sympy expression. With sympy, write ``sympy.Eq`` and ``sympy.Ne``: ``==`` and
    ``!=`` give Python bools, which are refused in a model that uses sympy.

    Parameters
    ----------
    variables
        Names or sympy symbols, in the order of every point array.
    modes
        ``{name: {"flow": ..., "domain": ..., ...}}``. A flow or a step is a mapping by variable, a list, one
        vector formula, or a sympy matrix with one row or column.
    edges
        ``[{"from": ..., "to": ..., "guard": ..., ...}]``.
    **keys
        ``control``, ``dwell``, ``sample``, ``horizon``, ``parameters``, ``disturbances``, ``inputs``, ``periodic``,
        ``labels``, and the defaults for ``domain``, ``safe``, ``unsafe``, ``init``, ``target``, ``stay`` and ``leave``.

    Attributes
    ----------
    labels : dict
        By name, the text that figures and tables show for it, such as ``{"v": "speed (m/s)"}``.

    Raises
    ------
    InputError
        With the key at fault and the mend.
    """

    whole: Automaton | None = None
    """If this automaton poses one half of a `stay` goal, the automaton that it was made from."""
    window: Box | None = None
    """The box to search in, if a safe domain has no bounds. It is no part of the model's meaning."""

    unpinned: Automaton | None = None
    pins: Mapping[str, Mapping[int, Fraction]] = MappingProxyType({})
    """If this is a model whose idle variables were pinned: the user's model, and the pins by mode (`model.pinning`)."""

    def __init__(
        self,
        variables: Sequence[Any],
        modes: Mapping[str, Mapping[str, Any]],
        edges: Sequence[Mapping[str, Any]] = (),
        **keys: Any,
    ) -> None:
        self._take(TimedReader({"variables": variables, **keys, "modes": modes, "edges": edges}, "model", ""))

    @staticmethod
    def from_dict(
        data: Any, origin: str = "model", text: str = "", enclosures: Mapping[str, Enclosure] | None = None
    ) -> Automaton:
        """Read a model file's keys. `origin` and the file's `text` serve the error messages.

        The `enclosures` of its functions are derived, unless a controller file gives them.
        """
        return automaton_of(TimedReader(data, origin, text, enclosures=enclosures))

    def _take(self, reader: TimedReader) -> None:
        self._symbolic = reader.symbolic
        self._targets = reader.targets
        self._unprimed = reader.unprimed
        self.origin: str = reader.origin
        self.variables: tuple[str, ...] = reader.variables
        self.symbols: tuple[Any, ...] = reader.symbols
        """The variables as they were given: names, or sympy symbols."""
        self.labels: dict[str, str] = reader.labels
        """They are no part of the model's meaning, so models that differ only in their labels are equal."""
        self.control: str = reader.control
        self.dwell: Fraction = reader.dwell
        self.disturbances: dict[str, tuple[Fraction, Fraction]] = reader.disturbances
        self.inputs: dict[str, tuple[Fraction, Fraction]] = reader.inputs
        self.modes: dict[str, Mode] = reader.modes
        self.edges: dict[str, Edge] = reader.edges
        self.has_target: bool = reader.has_target
        self.has_stay: bool = reader.has_stay
        self.sample: Fraction = reader.sample
        """The longest time for which an input is held. It is 0 if inputs change continuously."""
        self._ignores_leave = reader.ignores_leave
        self.periods: Periods = reader.periods
        self.written_sets: dict[str, dict[str, Written[Formula]]] = reader.written_sets
        """By mode and key: the sets as the user wrote them. Closed-loop simulation judges runs by these."""
        self.written_edges: dict[str, WrittenEdge] = reader.written_edges
        self.enclosures: list[Enclosed] = reader.abstraction.enclosures.made
        self.approximate: list[str] = [*reader.abstraction.approximate, *reader.seams.approximate]
        """The places of the sets and jumps whose functions were replaced with a remainder."""
        self._sticking = reader.seams.sticking
        self.rounded: list[str] = list(dict.fromkeys(reader.constants.rounded))
        """The constants that were rounded to 30 digits, as they were written. Verdicts are about the rounded model."""
        self.has_exact_root: bool = reader.constants.has_exact_root
        """Whether a root such as sqrt(1/9) was kept exact. The model then needs version 3 of the controller file."""
        self.clocks: Clocks = reader.clocks
        self.steps: dict[str, Step] = reader.steps
        """The modes that have a `step`."""
        self.own_modes: list[str] = reader.own_modes
        self.own_edges: list[str] = reader.own_edges
        """The modes and edges that the user wrote. The others stand for steps, and no report shows them."""
        self.has_new_notation: bool = bool(self.clocks.names or self.steps or reader.has_matrices)
        """Whether it has clocks, steps or matrices. The model then needs version 3 of the controller file."""
        self._source = reader.source

    def to_dict(self) -> dict[str, Any]:
        """The model under a model file's keys, with formulas as text."""
        return deepcopy(self._source)

    def written_jump(self, edge: str) -> str | None:
        return next((own.get("jump") for own in self._source.get("edges", ()) if own["name"] == edge), None)

    def to_toml(self) -> str:
        """The text of a model file."""
        import tomli_w

        return tomli_w.dumps(self._source)

    def formula(self, value: Any) -> Formula:
        """A set in this model's variables and parameters, from text or sympy. It must have an exact polynomial form."""
        data: dict[str, Any] = {"variables": self.variables, "parameters": self._source.get("parameters", {})}
        data |= {"init": value, "modes": {"only": {"flow": [0] * self.dimension}}}
        try:
            return TimedReader(data, "formula", "", self._symbolic).modes["only"].init
        except InputError as error:
            if not isinstance(error.__context__, AbstractionError):
                raise
        raise InputError(
            "formula: this set has a function of the state, and no exact polynomial form. "
            "Write it with polynomials, or give it as one of the model's own sets."
        )

    @cached_property
    def notes(self) -> list[str]:
        """A few sentences on what the model may not be meant to say: guards, jumps and targets that are false."""
        notes = false_sets(
            self.dimension, self.modes, {name: self.edges[name] for name in self.own_edges}, self._targets
        )
        if self._targets and not (self.has_target or self.has_stay):
            notes.append("With no target, the goal is only to stay safe.")
        if self._ignores_leave:
            notes.append("`leave` has no effect here: a run that ends meets only a goal of safety alone.")
        if notes and self._symbolic:
            notes.append(SYMPY_HINT)
        if self._sticking:
            notes.append(
                f"In {listed(self._sticking)}, a periodic variable's derivative differs a little between the two ends "
                "of its period, so a run could stick there. Those states count as unsafe. To win them, make the flow "
                'the same at both ends, for instance with ["-pi", "pi"] in place of rounded numbers.'
            )
        return notes + unprimed_jumps(self._unprimed, self.variables[0])

    @property
    def is_stricter_than_written(self) -> bool:
        """Whether some run may lose here that wins in the model as it was written. Then no loss refutes it."""
        return bool(self.approximate or self._sticking)

    def starts_anywhere(self, mode: str) -> bool:
        """Whether every state is initial in the mode, as long as its clocks are at 0."""
        return self.modes[mode].init in (TRUE, self.clocks.at_zero, self.clocks.at_zero & self.periods.bounds)

    @property
    def dimension(self) -> int:
        return len(self.variables)

    arity = dimension  # its name in earlier releases

    @cached_property
    def _incidence(self) -> dict[str, tuple[list[Edge], list[Edge]]]:
        table: dict[str, tuple[list[Edge], list[Edge]]] = {name: ([], []) for name in self.modes}
        for edge in self.edges.values():
            table[edge.source][0].append(edge)
            table[edge.destination][1].append(edge)
        return table

    def leaving(self, mode: str) -> list[Edge]:
        return self._incidence[mode][0]

    def entering(self, mode: str) -> list[Edge]:
        return self._incidence[mode][1]

    def with_parts(self, modes: Iterable[Mode], edges: Iterable[Edge]) -> Automaton:
        """A copy with other modes and edges, which must have the same names."""
        other = copy(self)
        other.modes = {mode.name: mode for mode in modes}
        other.edges = {edge.name: edge for edge in edges}
        vars(other).pop("_incidence", None)
        return other

    def _with_goal(self, modes: Iterable[Mode], has_target: bool) -> Automaton:
        part = copy(self)
        part.whole = self
        part.modes = {mode.name: replace(mode, stay=FALSE) for mode in modes}
        part.has_target = has_target
        part.has_stay = False
        return part

    def holding(self) -> Automaton:
        """The second half of a `stay` goal, as an automaton of its own: stay safe within the set `stay`."""
        return self._with_goal((replace(m, safe=m.safe & m.stay) for m in self.modes.values()), False)

    def approaching(self, held: Mapping[str, Formula]) -> Automaton:
        """The first half of a `stay` goal: reach the states that can be `held` there. These targets are not closed."""
        return self._with_goal(
            (replace(m, target=held.get(m.name, FALSE)) for m in self.modes.values()), True
        )

    def _meaning(self) -> tuple[Any, ...]:
        bounds = list(self.disturbances.items()), list(self.inputs.items())
        return (
            self.variables,
            self.control,
            self.dwell,
            bounds,
            self.modes,
            self.edges,
            self.has_target,
            self.has_stay,
            self.sample,
            self.periods,
            {mode: step.inputs for mode, step in self.steps.items()},
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Automaton) and self._meaning() == other._meaning()

    def __hash__(self) -> int:
        return hash((self.variables, len(self.modes), len(self.edges)))

    def __repr__(self) -> str:
        parts = f"{len(self.own_modes)} modes, {len(self.own_edges)} edges"
        return f"<Automaton in {', '.join(self.variables)}: {parts}>"


def automaton_of(reader: TimedReader) -> Automaton:
    model = Automaton.__new__(Automaton)
    model._take(reader)
    return model


def read_toml(path: StrPath) -> Automaton:
    text = read_text(path)
    return Automaton.from_dict(parse_toml(text, path), str(path), text)
