"""report.html, one self-contained page, and the files beside it. The template engine escapes every value."""

import base64
from functools import partial
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from resetsynth.controller.steps import written_edges
from resetsynth.files import write_atomically
from resetsynth.model.labels import plain_text
from resetsynth.report import MAX_LISTED, latex
from resetsynth.report.answer import opening
from resetsynth.report.facts import controller_facts
from resetsynth.report.functions import approximation_lines
from resetsynth.report.graph import mode_graph
from resetsynth.report.initial import init_lines, run_lines
from resetsynth.report.listing import Listing
from resetsynth.report.paper import paper_text
from resetsynth.report.pictures import Gallery, mode_picture
from resetsynth.synthesis.result import Outcome


def _render(outcome: Outcome, gallery: Gallery, listing: str, whole: bool) -> str:
    model = outcome.model
    environment = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    facts = controller_facts(outcome, written_edges(model))
    settings = outcome.controller.settings if outcome.controller else {}
    return environment.get_template("report.html.jinja").render(
        whole=whole,
        title=Path(model.origin).name,
        outcome=outcome,
        promise=" ".join(opening(outcome)),
        init=init_lines(outcome),
        run=run_lines(outcome),
        graph=mode_graph(outcome),
        loops=facts.loops[:MAX_LISTED],
        modes=facts.modes,
        edges=facts.edges.items(),
        help=approximation_lines(outcome.controller) + facts.help if outcome.controller else [],
        listing=listing,
        labels={name: plain_text(label) for name, label in model.labels.items()},
        omissions=gallery.omissions,
        picture_of=partial(mode_picture, model),
        settings={key: value for key, value in settings.items() if value not in (None, {})},
        source=model.to_toml(),
        pictures={name: base64.b64encode(data).decode() for name, data in gallery.pictures.items()},
    )


def fragment(outcome: Outcome) -> str:
    """Render the report's body, for Jupyter."""
    gallery = Gallery()
    gallery.order(outcome)
    return _render(
        outcome, gallery, Listing(outcome.controller).text() if outcome.controller else "", whole=False
    )


def write_all(outcome: Outcome, folder: Path, gallery: Gallery | None) -> list[Path]:
    """Write every file of a result, and return their paths. With no gallery, no figures are drawn."""
    if gallery:
        gallery.order(outcome)
    else:
        gallery = Gallery()
    written = []
    listed = ""
    if outcome.controller:
        written.append(outcome.controller.save(folder / "controller.json"))
        listing = Listing(outcome.controller)
        listed = listing.text()
        written.append(write_atomically(folder / "regions.txt", listed))
        written.append(write_atomically(folder / "regions.tex", latex.document(listing)))
    if outcome.controller and outcome.paper:
        written.append(write_atomically(folder / "paper.txt", paper_text(outcome.paper)))
    page = _render(outcome, gallery, listed, whole=True)
    written += [write_atomically(folder / name, data) for name, data in gallery.pictures.items()]
    return [*written, write_atomically(folder / "report.html", page)]
