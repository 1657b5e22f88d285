"""Feedback laws in words."""

from resetsynth.controller.base import Controller
from resetsynth.controller.reset.controller import ResetController
from resetsynth.model.automaton import Automaton
from resetsynth.model.feedback import Law, acting
from resetsynth.model.sets.printing import rounded_text
from resetsynth.report.regions import offset_digits

DIGITS = 5
"""The significant digits of a printed law. regions.txt has more."""
MAX_TERMS = 10
"""A law with more terms is too long for one line, and is left to regions.txt."""


def _law_text(model: Automaton, mode: str, law: Law, digits: int) -> str:
    parts = []
    for index in acting(model, mode):
        name, (low, high) = list(model.inputs.items())[index]
        k = law.polynomials[index].compose(law.frame.units())
        if not k.degree:
            parts.append(f"{name} = {float(min(max(k.offset, low), high)):.{digits}g}")
            continue
        text = f"a polynomial of degree {k.degree} in regions.txt"
        if len(k.terms) <= MAX_TERMS:
            text = rounded_text(k, model.variables, digits)
        parts.append(f"{name} = clip({text}, {float(low):.{digits}g}, {float(high):.{digits}g})")
    return ", ".join(parts)


def feedback_text(controller: Controller, mode: str) -> str | None:
    if (step := controller.model.steps.get(mode)) and step.acting:
        names = ", ".join(list(controller.model.inputs)[index] for index in step.acting)
        return f"{names} from feedback(mode, x), which picks a step that wins whatever the environment does"
    if not isinstance(controller, ResetController) or not acting(controller.model, mode):
        return None
    digits = DIGITS + offset_digits(controller.view(mode))
    laws = [_law_text(controller.model, mode, rule.law, digits) for rule in controller.rules[mode]]
    if len(set(laws)) == 1:
        return f"{laws[0]} (rounded)"
    return f"one of these laws, which feedback(mode, x) picks by the state (rounded): {'; '.join(dict.fromkeys(laws))}"


def input_lines(controller: Controller) -> list[str]:
    model = controller.model
    if not model.inputs:
        return []
    if not isinstance(controller, ResetController):
        return ["Inputs: controller.choose(mode, x) gives their values, and how long to hold them."]
    if model.steps and not any(acting(model, mode) for mode in model.own_modes):
        return ["Inputs: call controller.feedback(mode, x) once for each step."]
    how = "The proof assumes that they are updated continuously. For a sampled controller, set `sample`."
    if model.sample:
        how = f"Compute them at least every {float(model.sample):g} time units, and after each jump."
    if model.steps:
        how += " In a mode with a `step`, compute them once for each step instead."
    return [f"Inputs: controller.feedback(mode, x) gives them. {how}"]
