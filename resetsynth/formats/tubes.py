"""The tubes of a controller from the flowpipe engine, as JSON data (docs/controller-file.md)."""

from typing import Any

from resetsynth.formats import codec
from resetsynth.formats.stages import StageReader
from resetsynth.geometry.taylor.parallelotopes import Parallelotope
from resetsynth.model.sets.printing import number_text
from resetsynth.proof.moves import Map
from resetsynth.proof.tubes.claims import Crossing, Flowpipe, Plan, Segment, Split, Tube, TubeProof

# These limits keep a damaged or hostile file from using up time and memory.
MAX_STEPS = 1024
MAX_SEGMENTS = 2000
MAX_SPLITS = 40
LARGEST = 10**300


def _segment(segment: Segment) -> Any:
    if isinstance(segment, Crossing):
        return {"until": codec.polynomial(segment.surface), "steps": segment.steps}
    return segment


def _plan(plan: Plan) -> dict[str, Any]:
    if isinstance(plan, Split):
        return {"split": plan.axis, "halves": list(map(_plan, plan.halves))}
    data = {"segments": list(map(_segment, plan.segments)), "landings": dict(plan.landings)}
    return data if plan.joins is None else data | {"joins": plan.joins}


def _tube(tube: Tube) -> dict[str, Any]:
    return {
        "mode": tube.mode,
        "initial": tube.is_initial,
        "centre": list(map(number_text, tube.start.centre)),
        "rows": [list(map(number_text, row)) for row in tube.start.rows],
        "plan": _plan(tube.plan),
    }


def tube_data(proof: TubeProof) -> dict[str, Any]:
    resets = {edge: list(map(codec.polynomial, reset)) for edge, reset in proof.resets.items()}
    return {"resets": resets, "tubes": list(map(_tube, proof.tubes))}


class TubeReader(StageReader):
    """Reads the tubes of one model. Its methods raise one of `codec.MALFORMED` if their data is wrong."""

    def resets(self, data: Any) -> dict[str, Map]:
        return {self._name(edge, self.model.edges): self._map(reset) for edge, reset in data.items()}

    def _segment(self, data: Any) -> Segment:
        if isinstance(data, dict):
            if not (surface := self._polynomial(data["until"])).degree:
                raise ValueError("a surface cannot be constant")
            return Crossing(surface, codec.read_integer(data["steps"], 1, MAX_STEPS))
        if not 1 / LARGEST < (duration := codec.read_number(data)) < LARGEST:
            raise ValueError("a step must have a positive length")
        return float(duration)

    def _plan(self, data: Any, count: int, depth: int = 0) -> Plan:
        if depth > MAX_SPLITS or len(data.get("segments", ())) > MAX_SEGMENTS:
            raise ValueError(
                f"a tube may have {MAX_SPLITS} levels of halves, and a flowpipe {MAX_SEGMENTS} segments"
            )
        if "split" in data:
            low, high = (self._plan(half, count, depth + 1) for half in data["halves"])
            return Split(codec.read_integer(data["split"], 0, self.dimension - 1), (low, high))
        landings = {
            self._name(edge, self.model.edges): codec.read_integer(index, 0, count - 1)
            for edge, index in data["landings"].items()
        }
        joins = codec.read_integer(data["joins"], 0, count - 1) if "joins" in data else None
        return Flowpipe(tuple(map(self._segment, data["segments"])), landings, joins)

    def tube(self, data: Any, count: int) -> Tube:
        """Read one of `count` tubes."""
        if len(data["rows"]) != self.dimension:
            raise ValueError(f"a start set needs {self.dimension} rows")
        start = Parallelotope(self._point(data["centre"]), tuple(map(self._point, data["rows"])))
        try:
            entries = [entry for row in (start.centre, *start.rows, *start.inverse) for entry in row]
        except ZeroDivisionError:
            raise ValueError("the rows of a start set must be independent") from None
        if not all(1 / LARGEST < abs(entry) < LARGEST for entry in entries if entry):
            raise ValueError("a start set has a number that is out of range")
        mode = self._name(data["mode"], self.model.modes)
        return Tube(mode, start, self._plan(data["plan"], count), data["initial"] is True)
