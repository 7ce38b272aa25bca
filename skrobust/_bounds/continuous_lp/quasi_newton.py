"""Limited-memory BFGS ascent, after Nocedal, "Updating quasi-Newton matrices with limited storage".

Unlike SciPy's, it takes a scale for each variable, and keeps its memory while the function changes.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import daxpy, ddot

from skrobust._proofs.proof import MARGIN
from skrobust._runtime import out_of_time
from skrobust._typing import Floats

# If part of the curvature is known, the guess of the rest grows by at most this. Beyond it,
# rounding would drown the known part.
MAX_STRETCH = float(np.finfo(np.float64).eps) ** (-1 / 4)


@dataclass(frozen=True)
class Tuning:
    # Past steps from which the curvature is estimated. More cost time and help little.
    memory: int = 12
    # The most by which one step may change the length of the next, unless it shows the curvature.
    max_change: int = 4


TUNING = Tuning()


class QuasiNewton:
    """An ascent of a smooth concave function.

    `scales` guesses the inverse of its curvatures, and `limits` caps the step of each variable.
    """

    def __init__(self, scales: Floats, limits: Floats) -> None:
        self._scales, self._limits, self._stretch = scales, limits, 1.0
        self._pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=TUNING.memory)
        self._known: tuple[Floats, Floats] | None = None

    def know(self, roots: Floats) -> None:
        """Take `roots.T @ roots` as a known part of the curvature, so that `scales` guess the rest.

        A few directions of very high curvature would otherwise keep all steps short.
        """
        scaled = roots * self._scales
        curvatures, vectors = np.linalg.eigh(scaled @ roots.T)
        self._known = vectors.T @ scaled, curvatures.clip(min=0.0)

    def run(
        self, function: Callable[[Floats], tuple[float, Floats]], point: Floats, n_steps: int
    ) -> tuple[Floats, float]:
        """Return the point that `n_steps` reach, and its value.

        `function` returns the value and the gradient at a point.
        """
        value, gradient = function(point)
        for _ in range(n_steps):
            step = self._limited(self._direction(gradient))
            least = MARGIN * max(abs(value), float(gradient @ step))  # a smaller rise is rounding
            while True:
                promised = float(gradient @ step)
                new_value, new_gradient = function(point + step)
                if new_value > value or not promised > least:
                    break
                # Go back to the top of the parabola that fits the two values and the slope.
                share = 0.5 * promised / (promised + max(value - new_value, 0.0))
                step *= max(share, 1 / TUNING.max_change)
            if not new_value > value:
                self._pairs.clear()
                break
            self._remember(step, gradient - new_gradient)
            point, value, gradient = point + step, new_value, new_gradient
            if out_of_time():
                break
        return point, value

    def _limited(self, step: Floats) -> Floats:
        if self._known is None:
            return step.clip(-self._limits, self._limits)
        # Clipping would turn the step into the directions of high curvature.
        return step / max(float((np.abs(step) / self._limits).max()), 1.0)

    def _direction(self, gradient: Floats) -> Floats:
        direction, shares = gradient.copy(), []
        for step, change, curvature in reversed(self._pairs):
            shares.append(ddot(step, direction) / curvature)
            daxpy(change, direction, a=-shares[-1])
        direction = self._first_guess(direction)
        for step, change, curvature in self._pairs:
            daxpy(step, direction, a=shares.pop() - ddot(change, direction) / curvature)
        return direction

    def _first_guess(self, gradient: Floats) -> Floats:
        """Divide by the curvature as guessed without the memory, using Woodbury's identity."""
        direction = gradient * (self._stretch * self._scales)
        if self._known is not None:
            vectors, curvatures = self._known
            shares = (vectors @ gradient) / (1 / self._stretch + curvatures)
            direction -= self._stretch * (shares @ vectors)
        return direction

    def _remember(self, step: Floats, change: Floats) -> None:
        curvature = float(step @ change)
        if curvature * self._stretch > MARGIN * float((step / self._scales) @ step):
            self._pairs.append((step, change, curvature))
            if self._known is None:
                self._stretch = curvature / float((change * self._scales) @ change)
            elif (guessed := float(self._first_guess(change) @ change)) > 0:
                most = TUNING.max_change
                self._stretch *= min(max(curvature / guessed, 1 / most), most)
        else:  # The function is flat along the step, up to rounding.
            self._stretch *= TUNING.max_change
        if self._known is not None:
            self._stretch = min(self._stretch, MAX_STRETCH)
