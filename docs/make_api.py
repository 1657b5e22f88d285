"""Write api.md from the docstrings: `./run python docs/make_api.py`."""

import inspect
import re
import textwrap
from pathlib import Path

import resetsynth as rs
import sos
from resetsynth.controller.switching.controller import SwitchingController

MEMBERS = {
    rs.Automaton: ["from_dict", "to_dict", "to_toml"],
    rs.Result: ["write"],
    rs.Run: ["plot", "to_csv"],
    rs.Sweep: ["plot"],
    rs.Controller: ["domain", "initial", "entry", "landing", "reset", "feedback", "save"],
    SwitchingController: ["actions", "choose", "allowed", "waiting", "due"],
    rs.Region: ["contains", "inner_box", "as_sympy", "sample"],
    sos.Program: ["scalar", "template", "sos", "require", "minimize", "maximize", "solve"],
    sos.Solution: ["identity"],
}
BUILT_BY_USERS = (rs.Automaton, sos.Program)


def call(name, subject):
    if inspect.isclass(subject) and subject not in BUILT_BY_USERS:
        return name
    given = [p for p in inspect.signature(subject).parameters.values() if p.name != "self"]
    return name + str(inspect.Signature([p.replace(annotation=p.empty) for p in given]))


def markdown(subject):
    """Convert the subject's docstring from numpy's style to Markdown."""
    prose, *sections = re.split(
        r"^(\w+)\n-{3,}\n", inspect.getdoc(subject).replace("``", "`"), flags=re.MULTILINE
    )
    parts = [prose.strip()]
    for title, body in zip(sections[::2], sections[1::2]):
        entries = re.findall(r"^(\S.*)\n?((?:^ +.*\n?)*)", body, re.MULTILINE)
        items = (
            f"- `{name.partition(' : ')[0]}`" + (f": {' '.join(text.split())}" if text else "")
            for name, text in entries
        )
        parts += [f"{title}:", "\n".join(textwrap.fill(item, 118, subsequent_indent="  ") for item in items)]
    return "\n\n".join(parts)


def entry(name, subject):
    yield f"### `{call(name, subject)}`\n\n{markdown(subject)}"
    for member in MEMBERS.get(subject, ()):
        yield f"#### `{call(f'.{member}', getattr(subject, member))}`\n\n{markdown(getattr(subject, member))}"
    if subject is rs.Controller:
        yield "### Switching controllers\n\nThey also have these."
        yield from list(entry("", SwitchingController))[1:]


def page():
    parts = [
        "# API reference",
        "The public names. `./run python docs/make_api.py` makes this page from their docstrings.",
    ]
    for package in (rs, sos):
        parts.append(f"## `{package.__name__}`")
        for name in sorted(package.__all__, key=lambda name: name[0].isupper()):
            parts += entry(name, getattr(package, name))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
