"""Problems written for pymoo and pygmo. They are known by their methods, so neither library is imported."""

import re
from typing import Any

import numpy as np

from skerry.errors import InputError
from skerry.problems.bounds import paired
from skerry.problems.doubts import doubt
from skerry.problems.population import Array
from skerry.problems.problem import Problem
from skerry.problems.variables import Integer

_DEFAULT_TOLERANCE = 1e-4  # pygmo's default of 0 could never be met
_PYMOO_ORDERINGS = ("FlowshopScheduling._evaluate", "TravelingSalesman._evaluate")
_ORDERING_WORDS = re.compile(r"permut|salesman|tsp|flow_?shop|makespan|\btour|route|queens|qap", re.IGNORECASE)
_RANDOM_KEYS = (
    "Skerry has no permutation variables. Search one key in (0, 1) for each item, and take their order: "
    "minimize(lambda keys: problem.evaluate(keys.argsort())[0], [(0, 1)] * problem.n_var)"
)


def as_problem(problem: Any) -> Problem:
    if isinstance(problem, Problem):
        return problem
    if not isinstance(problem, type):
        if hasattr(problem, "n_ieq_constr") and hasattr(problem, "evaluate"):
            return _Pymoo(problem).converted()
        if hasattr(problem, "fitness") and hasattr(problem, "get_bounds"):
            return _Pygmo(problem).converted()
    raise InputError(
        f"solve needs a skerry.Problem, or an instance of a pymoo or pygmo problem, not {problem!r}. "
        "For a plain function, use minimize"
    )


class _Pymoo:
    """Called one point at a time, so that a batch fills many workers."""

    def __init__(self, problem: Any) -> None:
        self._problem, self.__name__ = problem, type(problem).__name__
        self._mixed: dict[str, Any] = getattr(problem, "vars", None) or {}
        counts = {"F": problem.n_obj, "G": problem.n_ieq_constr, "H": problem.n_eq_constr}
        self._wanted = [key for key, count in counts.items() if count]

    def converted(self) -> Problem:
        problem = self._problem
        shape = {"objectives": problem.n_obj, "inequalities": problem.n_ieq_constr, "equalities": problem.n_eq_constr}
        if self._mixed:
            return Problem(self, {name: _range_of(variable) for name, variable in self._mixed.items()}, **shape)
        if problem.xl is not None and problem.xu is not None:
            bounds = paired(np.asarray(problem.xl, dtype=float), np.asarray(problem.xu, dtype=float))
        elif problem.vtype is bool:
            bounds = [(0, 1)] * problem.n_var
        else:
            raise InputError("the pymoo problem has no bounds; give it xl and xu")
        self._check_type(bounds)
        return Problem(self, bounds, integrality=problem.vtype in (int, bool), **shape)

    def _check_type(self, bounds: list[tuple[float, float]]) -> None:
        """In pymoo the operators, not the problem, keep a point whole or a permutation."""
        problem, count = self._problem, len(bounds)
        method = getattr(problem, "_evaluate", None)
        if getattr(method, "__module__", "").startswith("pymoo.") and method.__qualname__ in _PYMOO_ORDERINGS:  # type: ignore[union-attr]
            raise InputError(f"{self.__name__} takes a permutation, and {_RANDOM_KEYS}")
        hinted = problem.vtype or getattr(problem, "data", {}).get("type_var")
        if problem.vtype not in (int, bool) and isinstance(hinted, type | np.dtype) and np.dtype(hinted).kind in "biu":
            doubt(
                f"{self.__name__} gives its variables the type {np.dtype(hinted)}, but they are searched as real "
                "numbers. For whole numbers, set vtype=int or vtype=bool"
            )
        if problem.vtype is int and set(bounds) in ({(0, count - 1)}, {(0, count)}, {(1, count)}):
            code = getattr(method, "__code__", None)
            words = [self.__name__, type(problem).__doc__ or "", *(code.co_names + code.co_varnames if code else ())]
            if _ORDERING_WORDS.search(" ".join(words)):
                doubt(
                    f"{self.__name__} seems to take a permutation, but its points may repeat a number. {_RANDOM_KEYS}"
                )

    def __call__(self, x: Array) -> Array:
        point: Any = x.astype(self._problem.vtype) if self._problem.vtype in (int, bool) else x
        if self._mixed:
            point = {name: _value_of(kind, value) for (name, kind), value in zip(self._mixed.items(), x, strict=True)}
        answer = self._problem.evaluate(np.array([point]), return_values_of=self._wanted, return_as_dictionary=True)
        return np.concatenate([np.ravel(answer[key]) for key in self._wanted])


def _range_of(variable: Any) -> Any:
    """A choice becomes the number of its option."""
    if hasattr(variable, "options"):
        return Integer(0, len(variable.options) - 1)
    if not hasattr(variable, "vtype") or not hasattr(variable, "bounds"):
        raise InputError(f"a pymoo variable must be Real, Integer, Binary or Choice, not {type(variable).__name__}")
    if variable.vtype is bool:
        return Integer(0, 1)
    return Integer(*variable.bounds) if variable.vtype is int else variable.bounds


def _value_of(variable: Any, value: float) -> Any:
    return variable.options[int(value)] if hasattr(variable, "options") else variable.vtype(value)


class _Pygmo:
    """A `Problem` has one tolerance, for its equalities. So each constraint is moved or scaled to suit its `c_tol`."""

    def __init__(self, problem: Any) -> None:
        self._problem, self.__name__ = problem, self._asked(problem, "get_name", type(problem).__name__)
        self._objectives, self._equalities = self._asked(problem, "get_nobj", 1), self._asked(problem, "get_nec", 0)
        self._inequalities = self._asked(problem, "get_nic", 0)
        given, count = np.ravel(getattr(problem, "c_tol", 0.0)).astype(float), self._equalities + self._inequalities
        if given.size not in (0, 1, count) or not (np.isfinite(given) & (given >= 0)).all():
            raise InputError(f"c_tol must be {count} numbers of at least 0, one for each constraint, not {given}")
        widths, self._slack = np.split(np.resize(given, count), [self._equalities])
        self._tolerance = float(widths[widths > 0].min()) if widths.any() else _DEFAULT_TOLERANCE
        self._scale = self._tolerance / np.where(widths > 0, widths, min(self._tolerance, _DEFAULT_TOLERANCE))
        if self._slack.any() or (self._scale != 1).any():
            # The name is stored, so a run that began with the plain values carries on, and is warned.
            self.__name__ += f" within c_tol {np.array2string(given, threshold=20, max_line_width=1000)}"

    @staticmethod
    def _asked(problem: Any, method: str, default: Any) -> Any:
        return getattr(problem, method)() if hasattr(problem, method) else default

    def converted(self) -> Problem:
        problem, bounds = self._problem, paired(*self._problem.get_bounds())
        return Problem(
            self,
            bounds,
            objectives=self._objectives,
            inequalities=self._inequalities,
            equalities=self._equalities,
            integrality=np.arange(len(bounds)) >= len(bounds) - self._asked(problem, "get_nix", 0),
            tolerance=self._tolerance,
        )

    def __call__(self, x: Array) -> Array:
        f, h, g = np.split(np.ravel(self._problem.fitness(x)), np.cumsum([self._objectives, self._equalities]))
        if (len(h), len(g)) == (self._equalities, self._inequalities):  # or the count is refused later
            g, h = g - self._slack, h * self._scale
        return np.concatenate([f, g, h])
