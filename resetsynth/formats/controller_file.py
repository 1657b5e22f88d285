"""Writes and reads controller.json (docs/controller-file.md). Reading tests only its form; `check` tests its claims."""

import base64
import json
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from resetsynth.controller.base import Controller
from resetsynth.controller.membership import Shape
from resetsynth.controller.reset.controller import ResetController
from resetsynth.controller.reset.tubes import TubeController
from resetsynth.controller.reset.unpinning import unpinned_proof
from resetsynth.controller.switching.controller import SwitchingController
from resetsynth.controller.switching.feedback import FeedbackSwitching
from resetsynth.controller.switching.grid import GridSwitching
from resetsynth.controller.switching.polyhedra import PolyhedraSwitching
from resetsynth.errors import InputError, excerpt
from resetsynth.files import StrPath, read_text, write_atomically
from resetsynth.formats import codec
from resetsynth.formats.migration import from_version_1
from resetsynth.formats.stages import stage_data
from resetsynth.formats.tubes import TubeReader, tube_data
from resetsynth.geometry.grid.cells import Cells, Grid
from resetsynth.model.automaton import Automaton, automaton_of
from resetsynth.model.functions.enclosure import Enclosure
from resetsynth.model.pinning import are_valid, pinned
from resetsynth.model.reading.timed_reader import TimedReader
from resetsynth.model.sets.formula import MAX_DEGREE
from resetsynth.model.sets.printing import number_text
from resetsynth.numerics.memory import require_memory
from resetsynth.proof.claims import Cover, GridProof, PolyhedraProof, Proof, ResetProof, Tile
from resetsynth.proof.divergence import leaves_a_choice
from resetsynth.proof.stage import Stage
from resetsynth.proof.suitability import objection
from resetsynth.proof.tubes.claims import TubeProof, tube_proof
from resetsynth.proof.witness import Witness

FORMAT = "resetsynth controller"
LATEST_VERSION = 3
MAX_BYTES = 1_000_000_000
"""A larger file is refused, since it would be read into memory whole."""
VERDICTS = ("proved", "numerical", "limit_reached")
COMPACT = ("enclosures", "covers_init", "stages", "layers", "resets", "tubes")
"""The keys whose values are large, and are written on one line. The others are indented for reading."""
T = TypeVar("T")


def _enclosure(claim: Enclosure) -> dict[str, Any]:
    return {
        "frame": codec.box(claim.frame),
        "polynomial": codec.polynomial(claim.polynomial),
        "remainder": number_text(claim.remainder),
    }


def _read_enclosure(data: Any) -> Enclosure:
    frame = codec.read_box(data["frame"], codec.read_integer(len(data["frame"]), 1, codec.MAX_DIMENSION))
    polynomial = codec.read_polynomial(data["polynomial"], frame.dimension)
    remainder = codec.read_number(data["remainder"])
    if polynomial.degree > MAX_DEGREE or remainder <= 0:
        raise ValueError(f"an enclosure needs a positive remainder, and a degree of at most {MAX_DEGREE}")
    return Enclosure(frame, polynomial, remainder)


def _tile(tile: Tile) -> dict[str, Any]:
    return {"frame": codec.box(tile.frame), "certificates": list(map(codec.certificate, tile.certificates))}


def _shape(shape: Shape) -> Any:
    if isinstance(shape, Cells):
        return base64.b64encode(zlib.compress(np.packbits(shape.mask).tobytes())).decode()
    return codec.formula(shape)


def _shapes(by_mode: Mapping[str, Shape]) -> dict[str, Any]:
    return {mode: _shape(shape) for mode, shape in by_mode.items()}


def _needs_version_3(model: Automaton, stage: Stage) -> bool:
    """Whether the stage has a move that version 2 cannot store.

    Version 2 allows descending and carried moves only with a target. A descending move must also leave the controller
    no choice, and its patch may have neither a law nor `wraps`.
    """
    moves = [(model.edges[name], move) for name, own in stage.usable_edges.items() for move in own.moves]
    if not stage.posed(model).has_target:
        return any(move.gain is not None or move.carried is not None for _, move in moves)
    return stage.descends and (
        any(patch.layout.law or patch.layout.wraps for patch in stage.patches)
        or any(move.gain is not None and leaves_a_choice(edge, model.dimension) for edge, move in moves)
    )


def _version(controller: Controller) -> int:
    """The lowest version that can hold the controller, so that older releases open all that they can."""
    model, proof = controller.claim
    stages = proof.stages if isinstance(proof, ResetProof) else ()
    is_new = (
        model.has_exact_root
        or model.has_new_notation
        or model.pins
        or model.labels
        or isinstance(proof, TubeProof)
    )
    return 3 if is_new or any(_needs_version_3(model, stage) for stage in stages) else 2


def to_data(controller: Controller) -> dict[str, Any]:
    data: dict[str, Any] = {
        "format": FORMAT,
        "version": _version(controller),
        "verdict": controller.verdict,
        "engine": controller.engine,
        "settings": controller.settings,
        "model": controller.model.to_dict(),
    }
    if controller.model.enclosures:
        data["enclosures"] = {one.place: _enclosure(one.claim) for one in controller.model.enclosures}
    model, proof = controller.claim
    if model.pins:
        data["idle"] = {
            mode: {model.variables[axis]: number_text(value) for axis, value in own.items()}
            for mode, own in model.pins.items()
        }
    if start := proof.start:
        points = [list(map(number_text, point)) for point in start.points]
        data["start"] = {"mode": start.mode, "points": points}
    if (covers := proof.covers) is not None:
        data["covers_init"] = {mode: list(map(_tile, cover)) for mode, cover in covers.items()}
    if isinstance(proof, TubeProof):
        return data | tube_data(proof)
    if isinstance(proof, ResetProof):
        return data | {"stages": list(map(stage_data, proof.stages))}
    assert isinstance(controller, SwitchingController)
    if isinstance(controller, GridSwitching):
        data["grid"] = {"box": codec.box(controller.grid.box), "cells": controller.grid.count}
    if controller.model.has_stay:
        data["holding"] = list(controller.proof.holding)
    data["layers"] = [
        {"domain": _shapes(domain), "entry": _shapes(entry)} for domain, entry in controller.layers
    ]
    return data


def _json(key: str, value: Any) -> str:
    if key in COMPACT:
        return json.dumps(value, separators=(",", ":"))
    return json.dumps(value, indent=2, ensure_ascii=False)


def save(controller: Controller, path: StrPath) -> Path:
    entries = [f"{json.dumps(key)}: {_json(key, value)}" for key, value in to_data(controller).items()]
    return write_atomically(path, "{\n" + ",\n".join(entries) + "\n}\n")


def controller_of(model: Automaton, proof: Proof, verdict: str, settings: Mapping[str, Any]) -> Controller:
    """The controller that follows a proof, and can save itself."""
    kind: type[Controller]
    if isinstance(proof, TubeProof):
        kind = TubeController
    elif isinstance(proof, ResetProof):
        kind = ResetController if model.control == "reset" else FeedbackSwitching
    else:
        kind = GridSwitching if isinstance(proof, GridProof) else PolyhedraSwitching
    return kind(model, proof, verdict, settings, save)


def unpinned(controller: Controller) -> Controller:
    """The controller for the user's model, if this one is for a model whose idle variables were pinned."""
    model, proof = controller.claim
    if model.unpinned is None:
        return controller
    assert isinstance(proof, ResetProof)
    found = controller_of(
        model.unpinned, unpinned_proof(model, proof), controller.verdict, controller.settings
    )
    found.claim = controller.claim
    return found


def _read_pins(model: Automaton, data: Any) -> Automaton:
    """The model with its idle variables pinned, as the file says."""
    axes = {name: axis for axis, name in enumerate(model.variables)}
    pins = {
        model.modes[mode].name: {axes[name]: codec.read_number(value) for name, value in own.items()}
        for mode, own in data["idle"].items()
    }
    if data["engine"] != "sos" or "stages" not in data or data["version"] < 3:
        raise ValueError("only the sos engine leaves out variables, and only in version 3 or later")
    if not are_valid(model, pins):
        raise ValueError("the outcome may depend on one of these variables, or its value is out of bounds")
    return pinned(model, pins)


class _ProofReader(TubeReader):
    """Reads the parts of a proof that are not stages or tubes, too."""

    def start(self, data: Any) -> Witness:
        if not 1 <= len(data["points"]) <= 2:
            raise ValueError("it takes one point or two")
        return Witness(self._name(data["mode"], self.model.modes), tuple(map(self._point, data["points"])))

    def _tile(self, data: Any) -> Tile:
        return Tile(self._box(data["frame"]), self._certificates(data))

    def covers(self, data: Any) -> dict[str, Cover]:
        if not isinstance(data, dict):
            raise ValueError("it takes a table of tiles by mode")
        modes = self.model.modes
        return {self._name(mode, modes): tuple(map(self._tile, tiles)) for mode, tiles in data.items()}

    def layers(self, data: Any, read: Callable[[Any], T]) -> list[tuple[dict[str, T], dict[str, T]]]:
        modes = self.model.modes
        return [
            ({m: read(layer["domain"][m]) for m in modes}, {m: read(layer["entry"][m]) for m in modes})
            for layer in data
        ]

    def grid(self, data: Any) -> Grid:
        count = codec.read_integer(data["cells"], 2, 10**9)
        if count & (count - 1):
            raise ValueError("the number of cells must be a power of two")
        require_memory(self.model, count)
        return Grid(self._box(data["box"]), count, tuple(self.model.periods))

    def cells(self, data: Any, grid: Grid) -> Cells:
        total = grid.count**grid.dimension
        packed = zlib.decompressobj().decompress(base64.b64decode(data), total // 8 + 1)
        bits = np.unpackbits(np.frombuffer(packed, np.uint8))
        return Cells(grid, bits[:total].astype(bool).reshape(grid.shape))


@contextmanager
def _reading(path: StrPath, place: str) -> Iterator[None]:
    """Turn an error from malformed data into an `InputError` that names the place in the file."""
    try:
        yield
    except InputError:
        raise
    except (*codec.MALFORMED, zlib.error) as error:
        is_key = isinstance(error, KeyError)
        problem = f"{excerpt(error)} is missing or unknown" if is_key else excerpt(error, 160)
        raise InputError(
            f"{path}: {place}: {problem}. Restore the file, or run `resetsynth synth` again."
        ) from None


def _read_tubes(path: StrPath, reader: _ProofReader, data: dict[str, Any]) -> Proof:
    with _reading(path, "the head"):
        if data["version"] < 3:
            raise ValueError("the flowpipe engine needs version 3 or later")
        if reason := objection(reader.model, "flowpipe"):
            raise ValueError(f"the flowpipe engine cannot take this model: {reason}")
        parts = list(data["tubes"])
    with _reading(path, "resets"):
        resets = reader.resets(data["resets"])
    tubes = []
    for index, tube in enumerate(parts):
        with _reading(path, f"tubes[{index}]"):
            tubes.append(reader.tube(tube, len(parts)))
    return tube_proof(reader.model, tuple(tubes), resets)


def _read_proof(path: StrPath, reader: _ProofReader, data: dict[str, Any]) -> Proof:
    if data["engine"] == "flowpipe":
        return _read_tubes(path, reader, data)
    model = reader.model
    with _reading(path, "the head"):
        parts = list(data["stages" if "stages" in data or model.control == "reset" else "layers"])
    if "stages" in data:
        stages: list[Stage] = []
        for index, stage in enumerate(parts):
            with _reading(path, f"stages[{index}]"):
                stages.append(reader.stage(stage, parts, stages))
        return ResetProof(data["engine"], tuple(stages))
    with _reading(path, "layers"):
        if not parts or (len(parts) > 1 and not (model.has_target or model.has_stay)):
            raise ValueError("safety takes one layer, and reachability at least one")
        holding = tuple(codec.read_integer(i, 0, len(parts) - 1) for i in data.get("holding", ()))
        if data["engine"] == "polyhedra":
            return PolyhedraProof(reader.layers(parts, reader.polyhedra), holding=holding)
        if data["engine"] != "grid":
            raise ValueError("they are not of this engine's kind")
        grid = reader.grid(data["grid"])
        return GridProof(grid, reader.layers(parts, lambda cells: reader.cells(cells, grid)), holding=holding)


def load_controller(path: StrPath) -> Controller:
    """Read a controller file, or the `controller.json` in a folder. Use `check` before you rely on it."""
    path = Path(path) / "controller.json" if Path(path).is_dir() else path
    text = read_text(path, MAX_BYTES)
    with _reading(path, "not valid JSON"):
        data = json.loads(text, parse_float=Decimal)
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(
            f"{path}: not a controller file. Give the controller.json that `resetsynth synth` wrote."
        )
    if type(data.get("version")) is not int or not 1 <= data["version"] <= LATEST_VERSION:
        raise InputError(
            f"{path}: format version {excerpt(repr(data.get('version')))} is unknown. Upgrade resetsynth."
        )
    with _reading(path, "enclosures"):
        enclosures = {place: _read_enclosure(one) for place, one in data.get("enclosures", {}).items()}
    with _reading(path, "the head"):
        keys = TimedReader(
            data["model"], f"{path}: model", "", enclosures=enclosures, rounds_all_roots=data["version"] < 3
        )
        model = automaton_of(keys)
        engine = data["engine"]
        verdict = data["verdict"]
        if engine not in ("sos", "polyhedra", "grid", "flowpipe") or verdict not in VERDICTS:
            raise ValueError("the engine or the verdict is unknown")
        settings = dict(json.loads(json.dumps(data["settings"], default=float)))
    if "idle" in data:
        with _reading(path, "idle"):
            model = _read_pins(model, data)
    reader = _ProofReader(model)
    proof = _read_proof(path, reader, data)
    if data["version"] == 1:
        proof = from_version_1(model, proof)
    elif "start" in data:
        with _reading(path, "start"):
            proof = replace(proof, start=reader.start(data["start"]))
    if "covers_init" in data:
        with _reading(path, "covers_init"):
            proof = replace(proof, covers=reader.covers(data["covers_init"]))
    return unpinned(controller_of(model, proof, verdict, settings))
