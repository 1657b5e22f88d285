"""How much work the flowpipe engine may do. It is counted in steps, so that a result does not depend on the machine."""

from dataclasses import dataclass

from resetsynth.engines.run import Run

STEPS = {"quick": 1500, "normal": 12_000, "thorough": 60_000}
"""By effort, how many steps of integration may be tried. A step takes about 10 ms in 4 variables."""
TRIAL_STEPS = 400
"""The steps of a first try, after which the SOS engine has its turn."""


class OutOfBudgetError(Exception):
    """The steps or the time ran out, or the user pressed Ctrl-C."""


@dataclass
class Budget:
    steps: int
    run: Run
    spent: int = 0
    is_too_small: bool = False

    def require(self, steps: float) -> None:
        """End the search unless so many steps are left."""
        self.is_too_small = self.spent + steps > self.steps
        if self.is_too_small or self.run.expired():
            raise OutOfBudgetError

    def spend(self, steps: int) -> None:
        self.require(steps)
        self.spent += steps
        self.run.progress("following the runs", self.spent / (self.steps + 1))
