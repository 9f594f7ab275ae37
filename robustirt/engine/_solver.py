"""The MM algorithm, plain or accelerated.

psi tends to 0 far from the data, so a bare root finder runs away. Near a root, the MM map moves
by ``-H^-1 psi`` with H the surrogate's Hessian, and its linear rate is removed by putting V in
H's place. The accelerated solver does so, keeps V for several steps, and lets Anderson mixing
correct for its age. A move that is too long is cut, and one that goes uphill gives way to a
plain MM step. Only a root that attracts the plain iteration counts as converged.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs, dpotrf

from .._arrays import Array
from .._progress import announce
from ._equations import Equations, Evaluation, Scatter

_LONGEST_MOVE = 1.0  # in logits
# Past these, in logits, an estimate is on its way to infinity.
STEEPEST_SLOPE = 10.0
_LARGEST_LOGIT = 60.0
_LARGEST_MEAN = 30.0  # in residual SDs
LARGEST_LOG_SD_RATIO = 3.0  # the log of the ratio of two groups' SDs
_FEW_PARAMETERS = 300
_SETTLED = 0.01  # after a step this short, a runaway can wait for the check with a fresh V
_NEAR_END = 0.01  # after a longer step than this, the search seldom ends
_COSTLY_V = 10**6  # persons times parameters, from which a fresh V takes about ten passes
# With many items for each person, the fit can learn one person's pattern and ignore the rest.
_FEWEST_PERSONS = 2.0

StepKind = Literal["start", "mm", "newton", "anderson", "damped", "bfgs"]
Outcome = Literal["converged", "maxiter", "runaway", "concentrated"]


@dataclass(frozen=True, eq=False)
class Step:
    """One entry of the fit's history. `length` is the largest change of a natural parameter."""

    x: Array
    kind: StepKind
    length: float
    psi: float = np.nan  # the largest element after the step
    surrogate_change: float = np.nan


@dataclass(frozen=True, eq=False)
class Root:
    """Where a search ended. It is a root of the equations only if `outcome` is "converged"."""

    equations: Equations
    x: Array
    outcome: Outcome
    steps: list[Step]
    jacobian: Array  # (P, P) V at x, or the solver's last one if the solve was rough
    scatter: Scatter | None = None  # from the same pass as V


def solve(
    equations: Equations,
    start: Array,
    *,
    maxiter: int,
    tol: float,
    accelerate: bool = True,
    rough: bool = False,
    guide: Array | None = None,
    scatter: bool = False,
) -> Root:
    """Iterate until the estimated distance to the root is below `tol` logits.

    `rough` skips the last check with a fresh V. `guide` is an approximate V to set out with.
    `scatter` asks for K and the person weights along with each V that may be the last.
    """
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        return _Search(equations, start, maxiter, tol, accelerate).run(rough, guide, scatter)


class _Anderson:
    """Extrapolates a fixed-point iteration from its last few steps."""

    def __init__(self, memory: int = 5) -> None:
        self.memory = memory
        self.points: list[Array] = []
        self.steps: list[Array] = []

    def move(self, x: Array, step: Array) -> Array:
        """(P,) the move from x, given the plain iteration's `step` there.

        It mixes the remembered points, with weights that sum to 1 and make their mixed step as
        short as possible.
        """
        self.points = [*self.points[-self.memory :], x + step]
        self.steps = [*self.steps[-self.memory :], step]
        if len(self.steps) == 1:
            return step
        changes = np.array(self.steps[:-1]) - step
        gram = changes @ changes.T
        gram.flat[:: len(gram) + 1] *= 1 + 1e-9
        factors, pivots, singular = dgetrf(gram)
        if singular:
            return step
        mix = dgetrs(factors, pivots, -changes @ step)[0]
        return step + mix @ (np.array(self.points[:-1]) - self.points[-1])


class _Newton:
    """Steps of ``-V^-1 psi``, damped towards the MM step if V would lead to a saddle.

    `stable` says that no damping was needed: a root here would attract the plain MM iteration.
    """

    def __init__(self, jacobian: Array, psi: Array, equations: Equations, x: Array) -> None:
        self._factors, self._pivots, _ = dgetrf(jacobian)
        self.stable = _positive_definite(jacobian)
        if self.stable or not np.isfinite(jacobian).all():
            return
        curvature = equations.rough_curvature(x)
        # An asymmetric V can attract without being positive definite. Eigenvalues tell, but a
        # large V's are worth their cost only next to a root.
        if len(x) <= _FEW_PARAMETERS or np.abs(self.step(psi)).max() < 0.05:
            rates = np.linalg.eigvals(np.linalg.solve(curvature, jacobian)).real
            self.stable = bool(rates.min() > 1e-9)
        if not self.stable:
            dampings = 0.01 * 3.0 ** np.arange(20)
            enough = (d for d in dampings if _positive_definite(jacobian + d * curvature))
            damping = 2 * next(enough, dampings[-1])
            self._factors, self._pivots, _ = dgetrf(jacobian + damping * curvature)

    @property
    def kind(self) -> StepKind:
        return "newton" if self.stable else "damped"

    def step(self, psi: Array) -> Array:
        return -dgetrs(self._factors, self._pivots, psi)[0]


def _positive_definite(matrix: Array) -> bool:
    return bool(np.isfinite(matrix).all() and dpotrf(matrix + matrix.T)[1] == 0)


class _Search:
    """One run of the solver. `x` is the current point, and `here` the evaluation there."""

    def __init__(
        self, equations: Equations, start: Array, maxiter: int, tol: float, accelerate: bool
    ) -> None:
        self.equations, self.x = equations, start
        self.maxiter, self.tol, self.accelerate = maxiter, tol, accelerate
        self.steps = [Step(start, "start", 0.0)]
        self.here: Evaluation

    def run(self, rough: bool, guide: Array | None, scatter: bool) -> Root:
        """Form V and stop if a test says so. Otherwise take several steps with it, and repeat."""
        largest_effective_size = 0.0
        while True:
            self.equations = self.equations.adapted(self.x)
            may_be_last = self.steps[-1].kind != "start" and self.steps[-1].length < _NEAR_END
            self.here = self.equations.evaluate(
                self.x, jacobian=guide is None, scatter=scatter and may_be_last
            )
            self.steps[-1] = replace(self.steps[-1], psi=np.abs(self.here.psi).max())
            largest_effective_size = max(largest_effective_size, self.here.effective_size)
            jacobian = self.here.jacobian if guide is None else guide
            assert jacobian is not None
            newton = _Newton(jacobian, self.here.psi, self.equations, self.x)
            if guide is None:
                if self._near_root(newton, self.tol):
                    return self._root("converged", jacobian, newton)
                if self._runaway():
                    return self._root("runaway", jacobian)
                if self.here.effective_size < min(_FEWEST_PERSONS, largest_effective_size / 5):
                    return self._root("concentrated", jacobian)
                if len(self.steps) > self.maxiter or not np.isfinite(self.here.psi).all():
                    return self._root("maxiter", jacobian)
            guide = None
            if not self.accelerate:
                self._plain_steps(newton)
            elif not rough and len(self.equations.sample.codes) * len(self.x) > _COSTLY_V:
                self._steps_with_costly_v(newton)
            else:
                self._accelerated_steps(newton, rough)
            if rough and self._near_root(newton, self.tol) and not self._runaway():
                return self._root("converged", jacobian, newton)

    def _root(self, outcome: Outcome, jacobian: Array, newton: _Newton | None = None) -> Root:
        x = self.x
        if newton is not None and self.accelerate:
            x = x + self._capped(x, newton.step(self.here.psi))  # free, and gains several digits
        return Root(self.equations, x, outcome, self.steps, jacobian, self.here.scatter)

    def _length(self, move: Array) -> float:
        """The largest change that the move makes to a natural parameter."""
        return float(np.abs(self.equations.parameters.natural_change(move)).max())

    def _capped(self, x: Array, move: Array) -> Array:
        """The move, cut to `_LONGEST_MOVE` and kept well inside the model."""
        move = move / max(1.0, self._length(move) / _LONGEST_MOVE)
        return self.equations.parameters.kept_inside(x, move)

    def _near_root(self, newton: _Newton, tol: float) -> bool:
        return newton.stable and self._length(newton.step(self.here.psi)) < tol

    def _runaway(self) -> bool:
        """Whether some estimate is so large that it must be on its way to infinity."""
        parameters = self.equations.parameters
        natural = parameters.natural(self.x)
        rates = natural.model.rates(natural.layout)
        estimated = parameters.free_slopes or parameters.free_sd
        return bool(
            (estimated and np.abs(natural.slopes).max() > STEEPEST_SLOPE)
            or np.abs(natural.intercepts / rates).max() > _LARGEST_LOGIT
            or np.abs(natural.regression).max(initial=0) > _LARGEST_MEAN
            or np.abs(natural.group_log_sds).max(initial=0) > LARGEST_LOG_SD_RATIO
        )

    def _accelerated_steps(self, newton: _Newton, rough: bool) -> None:
        """Newton steps with one V and Anderson mixing, for as long as they shrink quickly."""
        mixer = _Anderson()
        step = newton.step(self.here.psi)
        for count in range(12):
            if not self._advance(mixer.move(self.x, step), newton, first=count == 0):
                return
            previous, step = self._length(step), newton.step(self.here.psi)
            length = self._length(step)
            slow = length > (0.9 if count < 2 else 0.7) * previous
            if slow or not newton.stable or length < self.tol / 2:
                return
            if length > _SETTLED and self._runaway():
                return
            arriving = length < 1e-2 and length**2 / previous < self.tol / 2
            if arriving and not rough:
                self._last_move(mixer.move(self.x, step))
                return

    def _steps_with_costly_v(self, newton: _Newton) -> None:
        """Keep V for longer. The mixed moves, not the old V, tell the distance to the root."""
        mixer, lengths = _Anderson(memory=10), []
        for count in range(25 if newton.stable else 4):
            step = newton.step(self.here.psi)
            move = mixer.move(self.x, step) if newton.stable else step
            lengths.append(max(self._length(step), self._length(move)))
            rate = max((new / old for old, new in pairwise(lengths[-4:])), default=1.0)
            if lengths[-1] * min(rate, 1.0) < self.tol / 2 and lengths[-1] < 1e-2:
                self._last_move(move)
                return
            slow = count > 5 and min(lengths[-3:]) > 0.7 * lengths[-7]
            if slow or not self._advance(move, newton, first=count == 0) or self._runaway():
                return

    def _advance(self, move: Array, newton: _Newton, *, first: bool) -> bool:
        """Move if that is downhill, and say whether it was.

        The `first` move with a V is tried again at a quarter, and then gives way to an MM step.
        """
        if len(self.steps) > self.maxiter:
            return False
        announce(f"iteration {len(self.steps)}")
        move = self._capped(self.x, move)
        there = self.equations.evaluate(self.x + move)
        if not self._is_downhill(move, there, newton):
            if not first:
                return False
            move = move / 4
            there = self.equations.evaluate(self.x + move)
            if not self._is_downhill(move, there, newton):
                self._mm_step()
                return False
        self.x, self.here = self.x + move, there
        kind: StepKind = newton.kind if first or not newton.stable else "anderson"
        self.steps.append(Step(self.x, kind, self._length(move), np.abs(there.psi).max()))
        return True

    def _last_move(self, move: Array) -> None:
        """Move without evaluating: the check with a fresh V comes next, and does that anyway."""
        if len(self.steps) <= self.maxiter:
            move = self._capped(self.x, move)
            self.x = self.x + move
            self.steps.append(Step(self.x, "anderson", self._length(move)))

    def _is_downhill(self, move: Array, there: Evaluation, newton: _Newton) -> bool:
        """psi is nearly a gradient, so its integral along the move tells uphill from downhill."""
        if not (np.isfinite(there.psi).all() and there.mean_weight > self.here.mean_weight / 2):
            return False
        if (self.here.psi + there.psi) @ move < 0:
            return True
        before, after = (self._length(newton.step(at.psi)) for at in (self.here, there))
        return newton.stable and after < before / 2

    def _plain_steps(self, newton: _Newton) -> None:
        for _ in range(50):
            if len(self.steps) > self.maxiter:
                return
            self._mm_step()
            if self._near_root(newton, self.tol / 2) or self._runaway():
                return

    def _mm_step(self) -> None:
        """Freeze the posteriors and minimise the surrogate."""
        announce(f"iteration {len(self.steps)}")
        self.equations = self.equations.adapted(self.x)
        surrogate = self.equations.surrogate(self.x)
        factors, pivots, _ = dgetrf(self.equations.rough_curvature(self.x))
        x, mixer = self.x, _Anderson()
        value, gradient = surrogate(x)
        first = None
        # Judged by the gradient, as line searches on values stall some 1e-7 from the minimum.
        for _ in range(60):
            step = -dgetrs(factors, pivots, gradient)[0]
            first = first or self._length(step)
            if not self._length(step) > max(1e-5 * first, 1e-13):
                break
            move = mixer.move(x, step)
            move = self._capped(x, move if move @ gradient < 0 else step)
            for _ in range(20):
                new_value, new_gradient = surrogate(x + move)
                if new_value <= value + 1e-10:
                    break
                move = move / 2
            else:
                break
            x, value, gradient = x + move, new_value, new_gradient
            if self._length(x - self.x) > 5 * _LONGEST_MOVE:  # the minimum may be at infinity
                break
        length = self._length(x - self.x)
        self.x, self.here = x, self.equations.evaluate(x)
        self.steps.append(Step(x, "mm", length, np.abs(self.here.psi).max(), value))
