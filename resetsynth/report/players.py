"""Who has anything to decide in a model. A report speaks of a controller or an environment only if there is one."""

from pathlib import Path

from resetsynth.controller.steps import written_edges
from resetsynth.model.automaton import Automaton
from resetsynth.proof.divergence import leaves_a_choice


def has_a_choice(model: Automaton) -> bool:
    """Say whether a controller has anything to decide once a run has started."""
    edges = written_edges(model)
    if model.control == "reset":
        return bool(model.inputs) or any(leaves_a_choice(edge, model.dimension) for edge in edges)
    return bool(model.inputs) or any(edge.controllable or edge.joint for edge in edges)


def has_an_environment(model: Automaton) -> bool:
    has_rates = any(mode.flow is None for mode in model.modes.values())
    return bool(model.disturbances or model.own_edges or has_rates)


def asks_for_reachability(model: Automaton) -> bool:
    """Say whether the model is SpaceEx's, with SpaceEx's own question: is a forbidden state reachable?"""
    is_a_game = model.has_target or any(edge.controllable for edge in written_edges(model))
    return Path(model.origin).suffix.lower() == ".xml" and not is_a_game
