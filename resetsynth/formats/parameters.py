"""Values that replace a model's parameters, as `--set` and the keyword `parameters` give them."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from numbers import Number
from typing import Any

from resetsynth.errors import InputError, excerpt, suggest
from resetsynth.files import parse_toml
from resetsynth.model.automaton import Automaton
from resetsynth.model.reading.parser import normalise


def by_name(given: object) -> dict[str, Any]:
    """The given values, under their names as a model's reader spells them."""
    if not isinstance(given, Mapping):
        raise InputError(
            f'parameters: cannot be {excerpt(repr(given))}. Give a dict by name, as in {{"c": 0.5}}.'
        )
    return {normalise(str(name)).strip(): value for name, value in given.items()}


def value_text(value: Any) -> str:
    """A parameter's value on one short line. A float keeps all its digits, since the last may decide a verdict."""
    plain = value.tolist() if hasattr(value, "tolist") else value
    plain = list(plain) if isinstance(plain, tuple) else plain
    return excerpt(repr(plain).removesuffix(".0") if isinstance(plain, float) else plain)


def assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{excerpt(name)} = {value_text(value)}" for name, value in values.items())


def override_note(values: Mapping[str, Any]) -> str:
    """The note by which a result says that it is not about the model file as that stands."""
    own = "values" if len(values) > 1 else "value"
    return f"This result is for {assignments(values)}, in place of the model file's {own}."


def require_declared(values: Mapping[str, Any], declared: Collection[str], origin: str, hint: str) -> None:
    """Refuse a name that is no parameter. The `hint` says what makes one in this kind of model."""
    for name in values:
        if name not in declared:
            choices = suggest(name, declared) if declared else "The model has none."
            raise InputError(f"{origin}: there is no parameter '{excerpt(name)}' to set. {choices} {hint}")


def bad_value(origin: str, name: str, value: Any, problem: object) -> InputError:
    return InputError(f"{origin}: '{name}' cannot be set to '{value_text(value)}': {problem}")


@contextmanager
def naming(values: Mapping[str, Any], origin: str) -> Iterator[None]:
    """Make the errors of this block name the given values, since the file alone may not show the fault."""
    try:
        yield
    except InputError as error:
        if not values:
            raise
        for name, value in values.items():
            if problem := str(error).partition(f": parameters.{name}: ")[2]:
                raise bad_value(origin, name, value, problem) from None
        raise InputError(f"{error} (This is with {assignments(values)}.)") from None


def read_overridden(text: str, origin: str, values: Mapping[str, Any]) -> Automaton:
    """Read a model file as if its table [parameters] had these values. Whatever depends on them follows."""
    data = parse_toml(text, origin)
    table = data.get("parameters", {})
    if not (values and isinstance(table, dict)):
        return Automaton.from_dict(data, origin, text)
    keys = {normalise(key).strip(): key for key in table}
    require_declared(values, keys, origin, "Only the names under [parameters] can be set.")
    for name, value in values.items():
        if isinstance(table[keys[name]], Number) and value_text(value).startswith("["):
            advice = "it is one number in the file. To try several values, use `resetsynth.sweep` in Python."
            raise bad_value(origin, name, value, advice)
    table.update({keys[name]: value for name, value in values.items()})
    with naming(values, origin):
        model = Automaton.from_dict(data, origin, text)
    model.notes.append(override_note(values))
    return model
