"""A network's variables and constants, and the parsing of SpaceEx's formulas in terms of them."""

import re
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from fractions import Fraction

from resetsynth.errors import InputError, excerpt, suggest
from resetsynth.formats.spaceex.conditions import Condition, Tree, Visit, joined
from resetsynth.formats.spaceex.config import Config
from resetsynth.formats.spaceex.lookup import without_tables
from resetsynth.formats.spaceex.network import IDENTIFIER, Network
from resetsynth.model.functions.elementary import Constants
from resetsynth.model.reading.parser import (
    KEYWORDS,
    MAX_NESTING,
    FormulaError,
    FunctionsNeededError,
    Parser,
    normalise,
)
from resetsynth.model.sets.formula import TRUE, ZERO, Atom, Formula
from resetsynth.model.sets.printing import primed
from sos.polynomial import Polynomial

MAX_NAMES = 400
"""Polynomials have a variable for each name and for its prime, so reading slows down as the names grow in number."""
_LOCATION = re.compile(r"\bloc\s*\(\s*([\w.]*)\s*\)\s*(==?|!=)\s*([\w.]+)")
_EQUATION = re.compile(r"\s*(\w+)'\s*==([^<>=|']*)")
_LONE_EQUALS = re.compile(r"(?<![<>=!:])=(?!=)")


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _short_names(paths: Sequence[str]) -> dict[str, str]:
    """Each variable's last name where that is unambiguous, and otherwise its whole path."""
    uses = Counter(path.rpartition(".")[2] for path in paths)
    names: dict[str, str] = {}
    for path in sorted(paths, key=lambda path: "." in path):
        last = path.rpartition(".")[2]
        name = last if uses[last] == 1 else re.sub(r"\W", "_", path)
        names[path] = unused_name(name, KEYWORDS.union(names.values()))
    return {path: names[path] for path in paths}


def with_symbols(text: str) -> str:
    """Write each connective as & or |, however it was spelt."""
    return IDENTIFIER.sub(lambda word: {"and": "&", "or": "|"}.get(word[0], word[0]), normalise(text))


def _with_primes(assignment: str) -> str:
    """Write x := e, x = e and x := [a, b] as relations on x'."""
    target = rf"({IDENTIFIER.pattern})'?\s*"
    text = re.sub(target + r":?=\s*\[([^,\]]*),([^\]]*)\]", r"(\2) <= \1' <= (\3)", with_symbols(assignment))
    return re.sub(r"(^|[&(|])\s*" + target + r":?=(?!=)", r"\1\2' ==", text)


def _conjunct_texts(text: str) -> list[str]:
    """The parts between the outermost &s, or what is inside the outermost parentheses. A disjunction has none."""
    text = with_symbols(text).strip()
    level = 0
    cuts = [0]
    for match in re.finditer(r"[()|]|&+", text):
        level += {"(": 1, ")": -1}.get(match[0], 0)
        if not level and match[0] == "|":
            return []
        cuts += match.span() if not level and match[0][0] == "&" else ()
    if cuts[1:]:
        return [text[start:end] for start, end in zip(cuts[::2], [*cuts[1::2], len(text)])]
    return [text[1:-1]] if text.startswith("(") and text.endswith(")") else []


def _fixed(tree: Tree) -> dict[int, Fraction]:
    """The variables that have one value wherever the condition holds, as far as its form shows."""
    if isinstance(tree, Atom):
        polynomial = tree.polynomial
        is_value = tree.signs == ZERO and polynomial.degree == 1 == len(polynomial.used)
        return {polynomial.used[0]: -polynomial.offset} if is_value else {}
    if isinstance(tree, Visit):
        return {}
    parts = list(map(_fixed, tree.parts))
    if tree.conjunctive or not parts:
        return {key: value for part in parts for key, value in part.items()}
    return {key: value for key, value in parts[0].items() if all(part.get(key) == value for part in parts)}


class SymbolTable:
    """The `names` of the variables, and the `values` of the constants that `initially` fixes.

    Formulas are over 2n polynomial variables: variable i, and at n + i its derivative or its value after a jump.
    """

    def __init__(self, network: Network, config: Config, options: Iterable[str] = ()) -> None:
        """`options` are the formulas that the user gives besides those of the .cfg file."""
        if len(network.variables) > MAX_NAMES:
            raise network.error(f"there are over {MAX_NAMES} variables and constants. Reduce the model.")
        self.network = network
        self.short = _short_names(network.variables)
        self.values: dict[str, Fraction] = {}
        self.constants = Constants()
        self._declare(list(self.short.values()))
        flowing = self._primed(at.flow for one in network.instances for at in one.locations)
        assignments = (t.assignment for one in network.instances for t in one.transitions)
        assigned = self._primed(map(_with_primes, assignments))
        declared = {self.short[path] for path in network.constants}
        constants = declared - flowing - assigned
        while new := {name: v for name, v in self._values(config.initially).items() if name in constants}:
            self.values |= new
            self._declare([name for name in self.names if name not in new])
        self.values = {name: self.values[name] for name in self.short.values() if name in self.values}
        self.frozen = [index for index, name in enumerate(self.names) if name in declared - flowing]
        """The constants that have no value, or that a jump assigns. They stay variables, which no flow changes."""
        named = self._named([config.initially, config.forbidden, *options])
        self.unused = [index for index in self.frozen if self.names[index] not in named]
        """The constants with no value that no formula names."""
        self.notes = [
            f"{name} is declared const, and also has a flow, which counts."
            for name in sorted(declared & flowing)
        ]
        kept = declared | {self.short[path] for path in network.controlled if path in self.short}
        self.uncontrolled = [index for index, name in enumerate(self.names) if name not in kept]

    def _primed(self, texts: Iterable[str]) -> set[str]:
        paths = {path for text in set(texts) for path in re.findall(rf"({IDENTIFIER.pattern})'", text)}
        return {self.short[path] for path in paths if path in self.short}

    def _named(self, conditions: Iterable[str]) -> set[str]:
        """The short names that stand in the conditions or in any of the network's formulas."""
        texts = set(map(normalise, conditions))
        for one in self.network.instances:
            texts.update(text for at in one.locations for text in (at.invariant, at.flow))
            texts.update(text for t in one.transitions for text in (t.guard, t.assignment))
        words = [word for text in texts for word in IDENTIFIER.finditer(text)]
        return {name for word in words for name in (self.looked_up(word), self.short.get(word[0])) if name}

    def _values(self, text: str, level: int = 0) -> dict[str, Fraction]:
        """The values that a condition fixes. Conjuncts that cannot be read yet, such as x == 1/k, are skipped."""
        try:
            return {self.names[i]: value for i, value in _fixed(self._tree(text, "")).items()}
        except InputError:
            parts = _conjunct_texts(text) if level < MAX_NESTING else []
            return {name: value for part in parts for name, value in self._values(part, level + 1).items()}

    def _declare(self, names: list[str]) -> None:
        if not names:
            raise self.network.error("every variable is a constant. Name another `system`.")
        self.names = names
        self.dimension = len(names)
        self.variables = Polynomial.variables(2 * self.dimension)
        self._table = dict(zip([*names, *primed(names)], self.variables))
        self._table |= {name: self.variables[0] * 0 + value for name, value in self.values.items()}
        self._parsed: dict[str, tuple[Formula, set[int]]] = {}
        self._flows: dict[str, tuple[Formula, list[tuple[int, str]]]] = {}

    def looked_up(self, match: re.Match[str]) -> str:
        """A variable's short name. A condition may put the system's name before a path, or give only its end."""
        name = match[0].removeprefix(self.network.system + ".")
        if name in self.short:
            return self.short[name]
        endings = [short for path, short in self.short.items() if path.endswith("." + name)]
        return endings[0] if len(endings) == 1 else name

    def _plain(self, text: str, where: str) -> str:
        """The formula in the grammar of model files."""
        try:
            text = IDENTIFIER.sub(lambda word: self.short.get(word[0], word[0]), normalise(text))
            return without_tables(_LONE_EQUALS.sub("==", text))
        except InputError as error:
            raise self.network.error(f"{where}: {error}") from None

    def _has_function(self, expression: str) -> bool:
        try:
            Parser(2 * self.dimension, self._table).polynomial(expression)
        except FormulaError as error:
            return isinstance(error, FunctionsNeededError)
        return False

    def flow(self, text: str, where: str) -> tuple[Formula, list[tuple[int, str]]]:
        """The flow's polynomial constraints, and the variable and the text e of each x' == e that has functions."""
        if text not in self._flows:
            polynomial = []
            nonpolynomial = []
            for part in re.split("&+", self._plain(text, where)):
                match = _EQUATION.fullmatch(part)
                if match and match[1] in self.names and self._has_function(match[2]):
                    nonpolynomial.append((self.names.index(match[1]), " ".join(match[2].split())))
                else:
                    polynomial.append(part)
            formula, _ = self._read(" & ".join(polynomial) if nonpolynomial else text, where)
            self._flows[text] = formula, nonpolynomial
        return self._flows[text]

    def _read(self, text: str, where: str) -> tuple[Formula, set[int]]:
        """The formula, and the variables that it primes."""
        if text not in self._parsed:
            parser = Parser(2 * self.dimension, self._table, constants=self.constants)
            plain = self._plain(text, where)
            try:
                formula = parser.formula(plain) if text.strip() else TRUE
            except FormulaError as error:
                raise self.network.error(f"{where}: {error}") from None
            primes = {i for i, name in enumerate(primed(self.names)) if name in parser.seen}
            self._parsed[text] = formula, primes
        return self._parsed[text]

    def parse(self, text: str, where: str) -> Formula:
        """An invariant or a guard."""
        formula, primes = self._read(text, where)
        if primes:
            raise self.network.error(
                f"{where}: a prime cannot stand here. Move it to a flow or an assignment."
            )
        return formula

    def assignment(self, text: str, where: str) -> tuple[Formula, set[int]]:
        """An assignment as a relation, and the variables that it assigns."""
        return self._read(_with_primes(text), where)

    def _visit(self, match: re.Match[str], where: str) -> tuple[int, int]:
        """The numbers of the instance and the location in loc(instance) == location."""
        name = match[1].removeprefix(self.network.system + ".")
        instances = self.network.instances
        found = [k for k, one in enumerate(instances) if one.path == name]
        if not found:
            is_whole = name in ("", self.network.system)
            found = [k for k, one in enumerate(instances) if is_whole or f".{name}." in f".{one.path}."]
        if len(found) != 1:
            mend = suggest(name, (one.path for one in instances))
            raise InputError(f"{where}: loc({excerpt(name)}) does not name one component. {mend}")
        known = [location.name for location in instances[found[0]].locations]
        if match[3] not in known:
            raise InputError(
                f"{where}: there is no location '{excerpt(match[3])}'. {suggest(match[3], known)}"
            )
        if known.count(match[3]) > 1:
            raise InputError(f"{where}: several locations are named '{excerpt(match[3])}'. Name them apart.")
        return found[0], known.index(match[3])

    def _tree(self, text: str, where: str) -> Tree:
        """Parse a condition. The parser sees each loc(...) == l as `marker == k`, for the k-th pair in `visits`."""
        visits: dict[tuple[int, int], int] = {}
        wide = Polynomial.variables(2 * self.dimension + 1)
        marker = unused_name("_", self._table)

        def equation(match: re.Match[str]) -> str:
            return f"({marker}{match[2]}{visits.setdefault(self._visit(match, where), len(visits))})"

        def tree(formula: Formula) -> Tree:
            if not isinstance(formula, Atom):
                return joined(formula.conjunctive, list(map(tree, formula.parts)))
            if formula.polynomial.used == (len(wide) - 1,):
                return Visit(*listed[int(-formula.polynomial.offset)], formula.signs == ZERO)
            return Atom(formula.polynomial.compose([*self.variables, self.variables[0] * 0]), formula.signs)

        table = {name: value.lift(len(wide)) for name, value in self._table.items() if not name.endswith("'")}
        try:
            marked = normalise(_LOCATION.sub(equation, text))
            plain = self._plain(IDENTIFIER.sub(self.looked_up, marked), where)
            parser = Parser(len(wide), table | {marker: wide[-1]}, constants=self.constants)
            formula = parser.formula(plain) if text.strip() else TRUE
        except FormulaError as error:
            raise InputError(f"{where}: {error}") from None
        listed = list(visits)
        return tree(formula)

    def condition(self, text: str, where: str) -> Condition:
        """A condition from the .cfg file or from an option. Here `where` must name the file too."""
        return Condition(self._tree(text, where))
