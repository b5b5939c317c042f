"""The user's problem: a function and its form."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skerry import checks
from skerry.errors import InputError
from skerry.problems.file_function import FileFunction
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.problems.programs.command import Command
from skerry.problems.variables import Variables, read_bounds


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best known value of a built-in problem, in the problem's own sign, and where it is reached."""

    fun: float  # without noise; of a minimax problem, the best design's worst case
    x: Array  # (positions, design variables): one row for each listed optimum, none if only the value is known
    beyond_box: bool = False  # the formula also holds outside the box, and nothing there is better


class Problem:
    """A function to optimise within bounds.

    `function(x)` takes a float array. It returns a number, or the flat sequence `[f..., g..., h...]` of
    `objectives`, `inequalities` and `equalities`. A point is feasible if `g <= 0` and `abs(h) <= tolerance`.

    `bounds` is a list of `(low, high)` pairs, `Integer`, `OneOf` or `Log`, or a dict that also names them.
    `integrality` is a mask of whole-numbered variables, as in SciPy.

    `scenarios` is a second box, written like `bounds`, of the conditions that a design must withstand. The call
    is then `function(x, s)`, and the answer is the `x` whose worst value over all `s` is best: the highest is
    minimised, or with `maximize=True` the lowest is maximised. `Result.scenario` is the worst `s` found for it.
    Such a problem has one objective and no constraints.

    With `vectorized=True` the function gets a whole batch, one point a row, and returns one row of values for
    each. A number in place of `True` caps the rows of a call, so that one batch can fill several workers.

    `noisy=True` says that one point can give different values, so that a repeat is worth paying for.

    `optimum` is None, except on a built-in problem whose optimum is known: see `Optimum`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        bounds: Any,
        *,
        objectives: int = 1,
        inequalities: int = 0,
        equalities: int = 0,
        tolerance: float = 1e-4,
        integrality: Any = None,
        scenarios: Any = None,
        maximize: bool = False,
        vectorized: bool | int = False,
        noisy: bool = False,
    ) -> None:
        if not callable(function):
            raise InputError(f"the objective must be a function, not {function!r}. For a program, use skerry.Command")
        design = read_bounds(bounds, integrality)
        scenario = {} if scenarios is None else read_bounds(scenarios, prefix="s")
        if shared := design.keys() & scenario.keys():
            raise InputError(f"{min(shared)!r} names both a variable and a scenario variable; rename one")
        self.function = function
        self.vectorized: bool | int = (
            checks.whole_number("vectorized", vectorized, 0)
            if checks.is_number(vectorized)
            else checks.flag("vectorized", vectorized)
        )
        self._form = Formulation(
            Variables(design | scenario),
            objectives=checks.whole_number("objectives", objectives, 1, 1000),
            inequalities=checks.whole_number("inequalities", inequalities, 0, 1_000_000),
            equalities=checks.whole_number("equalities", equalities, 0, 1_000_000),
            tolerance=checks.real_number("tolerance", tolerance, 0),
            scenario_variables=len(scenario),
            maximize=checks.flag("maximize", maximize),
            noisy=checks.flag("noisy", noisy),
        )
        # Set where the function is known by name for certain, so that a resume can refuse another one.
        self._identity: str | None = None
        self.optimum: Optimum | None = None
        self._make_front: Callable[[], Array] | None = None

    @property
    def front(self) -> Array | None:
        """Points of the true front, one a row, for a built-in problem of several objectives. None if unknown."""
        return None if self._make_front is None else self._make_front()

    def _with_front(self, make: Callable[[], Array] | None) -> Self:
        """For the makers of built-in problems. Most runs never ask for the front, so it is made on demand."""
        self._make_front = make
        return self

    def _with_optimum(self, fun: float, x: Any = (), *, beyond_box: bool = False) -> Self:
        """For the makers of built-in problems. `x` is one position, or one a row."""
        positions = np.array(x, dtype=float).reshape(-1, self._form.design_variables)
        self.optimum = Optimum(float(fun), positions, beyond_box)
        return self

    def __repr__(self) -> str:
        form = self._form
        return (
            f"<Problem {self._label}: {form.design_variables} variables, {form.objectives} objectives, "
            f"{form.constraints} constraints>"
        )

    @property
    def _job_keys(self) -> dict[str, Any]:
        """How a job file would call this objective, as far as one can."""
        own = self.function._job_keys if isinstance(self.function, Command | FileFunction) else {}
        return {**own, "vectorized": self.vectorized or None}

    @property
    def _label(self) -> str:
        function = self.function
        return self._identity or str(getattr(function, "__name__", type(function).__name__))
