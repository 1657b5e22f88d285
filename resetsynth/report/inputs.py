"""The inputs that a controller applied along a simulated run."""

from dataclasses import replace

import numpy as np

from resetsynth.controller.base import Controller
from resetsynth.controller.switching.grid import GridSwitching
from resetsynth.model.feedback import acting
from resetsynth.report.sections import HybridRun
from resetsynth.simulation.log import Leg
from sos.polynomial import Array


def _held_inputs(controller: GridSwitching, leg: Leg, just_jumped: bool) -> Array:
    """A grid controller is asked again only when the time for which it holds its inputs has passed."""
    inputs, holds = controller.held_inputs(leg.mode, leg.states, dwelling=False)
    if just_jumped and controller.model.dwell:
        inputs[:1], holds[:1] = controller.held_inputs(leg.mode, leg.states[:1], dwelling=True)
    asked = 0
    for row, time in enumerate(leg.times):
        if time - leg.times[asked] >= holds[asked] * (1 - 1e-9):
            asked = row
        inputs[row] = inputs[asked]
    return inputs


def _inputs(controller: Controller, leg: Leg, just_jumped: bool) -> Array:
    model = controller.model
    step = model.steps.get(leg.mode)
    used = list(step.acting if step else acting(model, leg.mode))
    inputs = np.full((len(leg.times), len(model.inputs)), np.nan)
    if used and isinstance(controller, GridSwitching):
        inputs[:, used] = _held_inputs(controller, leg, just_jumped)[:, used]
    elif used:
        inputs[:, used] = controller.feedback(leg.mode, leg.states)[:, used]
    if step or model.sample or isinstance(controller, GridSwitching):
        inputs[-1] = inputs[-2] if len(inputs) > 1 else np.nan  # the last input is held until the leg ends
    return inputs


def with_inputs(controller: Controller, run: HybridRun) -> HybridRun:
    """Fill in the `inputs` of each leg that has none."""
    return [
        replace(leg, inputs=_inputs(controller, leg, index > 0)) if leg.inputs is None else leg
        for index, leg in enumerate(run)
    ]
