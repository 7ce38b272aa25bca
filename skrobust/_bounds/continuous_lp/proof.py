"""The proofs of the continuous LP, and how they are checked."""

from dataclasses import dataclass

from skrobust._bounds.continuous_lp.boxes import largest_gain
from skrobust._bounds.continuous_lp.frame import Frame
from skrobust._bounds.proof import (
    ANY_ROWS,
    Proof,
    Strength,
    check_shape,
)
from skrobust._model import Problem, Scope, Trait
from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # Checking a proof may take `check_factor` times its work plus `check_work`, since it visits
    # boxes in another order. If the stored gain proves too low, the level rises by the share
    # `check_slack` more than it must.
    check_factor: int = 4
    check_work: int = 2**24
    check_slack: float = 1e-3


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class ContinuousProof(Proof):
    """A price for each distinct row, and the most that a centre gains at them, in a frame."""

    frame: Frame
    prices: Floats
    gain: float
    work: int
    method = "continuous"
    scope = Scope(Trait.MEANS, ANY_ROWS)
    strength = Strength.NEARLY_EXACT

    def value(self, problem: Problem) -> float:
        """Search the boxes again, at the level of `gain`. The level rises if that is too low."""
        if not (self.gain >= 0 and self.work >= 0):
            raise ValueError("The gain or the work is negative.")
        image = self.frame.image(problem)
        check_shape(self.prices, image.problem.n_rows)
        slack = TUNING.check_slack * self.gain
        max_work = TUNING.check_factor * self.work + TUNING.check_work
        proven = largest_gain(image.problem, self.prices, self.gain, slack, max_work)
        return image.bound(self.prices, proven.level)
