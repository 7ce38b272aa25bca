"""Limited-memory BFGS ascent, after Nocedal, "Updating quasi-Newton matrices with limited storage".

Unlike SciPy's, it takes a scale for each variable, and keeps its memory while the function changes.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from scipy.linalg.blas import daxpy, ddot

from skrobust._typing import Floats


@dataclass(frozen=True)
class Tuning:
    # Past steps from which the curvature is estimated. More cost time and help little.
    memory: int = 12
    # A step is accepted if it gains this share of what the gradient promises (Armijo's rule).
    sufficient_rise: float = 1e-4
    # Otherwise it is shortened, at most `max_backtracks` times, and each time to no less than the
    # share `min_backtrack`.
    max_backtracks: int = 12
    min_backtrack: float = 0.1
    # A curvature below this share of the expected one is rounding. The next step is then
    # `flat_growth` times as long.
    min_curvature: float = 1e-9
    flat_growth: int = 2


TUNING = Tuning()


class QuasiNewton:
    """An ascent of a smooth concave function.

    `scales` guesses the inverse of its curvatures, and `limits` caps the step of each variable.
    """

    def __init__(self, scales: Floats, limits: Floats) -> None:
        self._scales, self._limits, self._stretch = scales, limits, 1.0
        self._pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=TUNING.memory)

    def run(
        self, function: Callable[[Floats], tuple[float, Floats]], point: Floats, n_steps: int
    ) -> tuple[Floats, float]:
        """Return the point that `n_steps` reach, and its value.

        `function` returns the value and the gradient at a point.
        """
        value, gradient = function(point)
        for _ in range(n_steps):
            step = self._direction(gradient).clip(-self._limits, self._limits)
            for _ in range(TUNING.max_backtracks):
                promised = float(gradient @ step)
                new_value, new_gradient = function(point + step)
                if new_value > value + TUNING.sufficient_rise * promised or not promised > 0:
                    break
                # Go back to the top of the parabola that fits the two values and the slope.
                share = 0.5 * promised / (promised + max(value - new_value, 0.0))
                step *= max(share, TUNING.min_backtrack)
            if not new_value > value:
                self._pairs.clear()
                break
            self._remember(step, gradient - new_gradient)
            point, value, gradient = point + step, new_value, new_gradient
        return point, value

    def _direction(self, gradient: Floats) -> Floats:
        direction, shares = gradient.copy(), []
        for step, change, curvature in reversed(self._pairs):
            shares.append(ddot(step, direction) / curvature)
            daxpy(change, direction, a=-shares[-1])
        direction *= self._stretch * self._scales
        for step, change, curvature in self._pairs:
            daxpy(step, direction, a=shares.pop() - ddot(change, direction) / curvature)
        return direction

    def _remember(self, step: Floats, change: Floats) -> None:
        curvature = float(step @ change)
        if curvature * self._stretch > TUNING.min_curvature * float((step / self._scales) @ step):
            self._pairs.append((step, change, curvature))
            self._stretch = curvature / float((change * self._scales) @ change)
        else:  # The function is flat along the step.
            self._stretch *= TUNING.flat_growth
