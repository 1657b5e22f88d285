"""report.html: one self-contained page. Every value in it is escaped by the template engine."""

import base64
from collections.abc import Mapping
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from resetsynth.files import file_stem, write_atomically
from resetsynth.report.graph import mode_graph
from resetsynth.report.text import MAX_LISTED, edge_facts, loop_facts, mode_facts, promise
from resetsynth.synthesis.result import Outcome


def _pictures(outcome: Outcome) -> dict[str, bytes]:
    if outcome.controller is None:
        return {}
    from resetsynth.report.plots import MAX_PANELS, image, plot
    from resetsynth.simulation.closed_loop import sample_trails

    modes = list(outcome.model.modes)[:MAX_PANELS]
    trails = sample_trails(outcome.controller, modes)
    return {mode: image(plot(outcome.controller, modes=[mode], trails=trails), "png") for mode in modes}


def _render(outcome: Outcome, pictures: Mapping[str, bytes], whole: bool) -> str:
    model, controller = outcome.model, outcome.controller
    environment = Environment(loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return environment.get_template("report.html.jinja").render(
        whole=whole,
        title=Path(model.origin).name,
        outcome=outcome,
        promise=promise(outcome),
        graph=mode_graph(outcome),
        loops=loop_facts(controller)[:MAX_LISTED] if controller else [],
        modes={mode: mode_facts(outcome, mode) for mode in list(model.modes)[:MAX_LISTED]} if controller else {},
        edges=[(edge, edge_facts(controller, edge)) for edge in list(model.edges.values())[:MAX_LISTED]] if controller else [],
        pictures={mode: base64.b64encode(data).decode() for mode, data in pictures.items()},
        settings={key: value for key, value in controller.settings.items() if value not in (None, {})} if controller else {},
        source=model.to_toml(),
    )


def fragment(outcome: Outcome) -> str:
    """The report's body, for Jupyter."""
    return _render(outcome, _pictures(outcome), whole=False)


def write_all(outcome: Outcome, folder: Path, plots: bool) -> list[Path]:
    written = [outcome.controller.save(folder / "controller.json")] if outcome.controller else []
    pictures = _pictures(outcome) if plots else {}
    for index, (mode, data) in enumerate(pictures.items(), start=1):
        written.append(write_atomically(folder / f"mode-{index}-{file_stem(mode)}.png", data))
    return [*written, write_atomically(folder / "report.html", _render(outcome, pictures, whole=True))]
