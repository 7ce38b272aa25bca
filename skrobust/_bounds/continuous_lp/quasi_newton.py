"""Limited-memory BFGS ascent, after Nocedal, "Updating quasi-Newton matrices with limited storage".

Unlike SciPy's, it takes a scale for each variable, and keeps its memory while the function changes.
"""

from collections import deque
from collections.abc import Callable

from scipy.linalg.blas import daxpy, ddot

from skrobust._typing import Floats

MEMORY = 12
MAX_BACKTRACKS = 12


class QuasiNewton:
    """An ascent of a smooth concave function. `scales` guesses the inverse of its curvatures."""

    def __init__(self, scales: Floats) -> None:
        self._scales, self._stretch = scales, 1.0
        self._pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=MEMORY)

    def run(
        self, function: Callable[[Floats], tuple[float, Floats]], point: Floats, n_steps: int
    ) -> tuple[Floats, float]:
        """Return the point that `n_steps` reach and its value. `function` adds the gradient."""
        value, gradient = function(point)
        for _ in range(n_steps):
            step = self._direction(gradient)
            for _ in range(MAX_BACKTRACKS):
                promised = float(gradient @ step)
                new_value, new_gradient = function(point + step)
                if new_value > value + 1e-4 * promised or not promised > 0:
                    break
                step *= max(0.5 * promised / (promised + max(value - new_value, 0.0)), 0.1)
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
        if curvature * self._stretch > 1e-9 * float((step / self._scales) @ step):
            self._pairs.append((step, change, curvature))
            self._stretch = curvature / float((change * self._scales) @ change)
        else:  # the function is flat along the step
            self._stretch *= 2
