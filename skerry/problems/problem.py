"""The user's problem: a function and its form."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skerry import checks
from skerry.errors import InputError
from skerry.problems.bounds import read_bounds
from skerry.problems.cases import checked_cases
from skerry.problems.file_function import FileFunction
from skerry.problems.fit_goals import flat_goals, named_goals
from skerry.problems.formulation import Cases, Formulation, given_names
from skerry.problems.goals import Goals
from skerry.problems.named import check_call
from skerry.problems.population import Array
from skerry.problems.programs.command import Command
from skerry.problems.requirements import Requirements
from skerry.problems.seeds import SEED
from skerry.problems.variables import Variables


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best known value of a built-in problem and where it is reached, as `Problem.optimum`.

    fun: in the problem's own sign, and without noise. Of a minimax problem, the best design's worst case.
    x: one row for each listed optimum, and none if only the value is known.
    beyond_box: whether the formula also holds outside the box, and nothing there is better.
    """

    fun: float
    x: Array
    beyond_box: bool = False


class Problem:
    """A function to optimise within bounds, and what is wanted of it. Pass it to `solve`.

    function: takes a float array `x`, and returns outputs by name or a flat list. Or a `Command`.
    bounds: a list of `(low, high)` pairs, `Integer`, `OneOf`, `Choice` or `Log`. Or a dict that also names them, and
        may hold constants. Every bound must be finite.
    integrality: a mask of whole-numbered variables, as in SciPy.
    by_name: if true, the variables come as keyword arguments in place of `x`.

    Outputs by name are a mapping of numbers and vectors, which are all kept. Arithmetic may stand for any name.

    minimize, maximize: a name or a list. The objectives are those of `minimize`, then those of `maximize`.
    constraints: comparisons, such as "gain >= 40" and "2 <= gap <= 5". Each is weighed by its own scale.

    A flat list is one number, or the sequence `[f..., g..., h...]`. `maximize=True` maximises all its objectives.

    objectives, inequalities, equalities: how many of `f`, `g` and `h` it has.
    tolerance: a point is feasible if `g <= 0` and `abs(h) <= tolerance`. It holds for "==" by name too.

    With either form:

    require: conditions on the variables alone, as expressions or functions. A point that breaks one is never run.
    cases: named sets of further keyword arguments. Every design runs in each, and counts by its worst.
    residuals: makes it a fit, whose objective is the sum of their squares over all cases. A number says how many the
        function returns, before any `g` and `h`. Or an expression such as "(flow - measured) / sigma", or a list.
    data: a table's path, a mapping or a data frame, whose columns are vectors in a fit's expressions.
    scenarios: a second box, written like `bounds`, of the conditions that a design must withstand. The call is then
        `function(x, s)`, or by name, and the answer is the `x` whose worst value over all `s` is best. Such a problem
        has one objective, and its constraints must hold in every scenario.
    vectorized: True passes a whole batch, one point a row, or with `by_name` an array for each variable. The function
        returns a row for each point, or a tuple or mapping of columns. A number in place of True caps the rows of a
        call, so that one batch can fill several workers.
    noisy: says that one point can give different values, so that a repeat is worth paying for.
    seeded: implies `noisy`. The function also gets `seed=`, and a program `{seed}`: a number from 1 to `2**31 - 1`
        that the run's seed and the evaluation's id fix. A vectorised function gets an array, with one for each row.

    `function` and `vectorized` are attributes too, and so is:

    optimum: an `Optimum`, on a built-in problem whose optimum is known. Otherwise None.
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
        maximize: bool | str | Sequence[str] = False,
        vectorized: bool | int = False,
        noisy: bool = False,
        by_name: bool = False,
        minimize: str | Sequence[str] | None = None,
        constraints: str | Sequence[str] = (),
        require: Any = (),
        cases: Mapping[str, Mapping[str, Any]] | None = None,
        residuals: int | str | Sequence[str] | None = None,
        data: Any = None,
        seeded: bool = False,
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
        variables, by_name = Variables(design | scenario), checks.flag("by_name", by_name)
        command = function if isinstance(function, Command) else None
        if command:
            variables.round_by(command._formats(variables.names))
        cases_ = checked_cases(cases, variables, keywords=by_name or command is not None)
        counts = {
            "objectives": checks.whole_number("objectives", objectives, 1, 1000),
            "inequalities": checks.whole_number("inequalities", inequalities, 0, 1_000_000),
            "equalities": checks.whole_number("equalities", equalities, 0, 1_000_000),
        }
        given = given_names(variables.names, cases_)
        if (seeded := checks.flag("seeded", seeded)) and SEED in given:
            raise InputError(
                f"with seeded, Skerry gives the objective its {SEED}; take {SEED} out of the variables and cases"
            )
        if residuals is None and data is not None:
            raise InputError('data serves a fit; say what to compare with it, as residuals="flow - measured"')
        if residuals is None:
            goals = _goals(minimize, maximize, constraints, given, command)
        else:
            _refuse_beside_residuals(
                minimize=minimize, maximize=maximize, scenarios=scenario, objectives=objectives != 1
            )
            goals = _fit_goals(residuals, data, constraints, counts, given, cases_, command)
        counts = _counts_of(goals, counts) if goals else counts
        self._form = Formulation(
            variables,
            objectives=counts["objectives"],
            inequalities=counts["inequalities"],
            equalities=counts["equalities"],
            tolerance=checks.real_number("tolerance", tolerance, 0),
            scenario_variables=len(scenario),
            maximize=not (goals.minimize or goals.fit) if goals else checks.flag("maximize", maximize),
            noisy=checks.flag("noisy", noisy) or seeded,
            goals=goals,
            cases=cases_,
            by_name=by_name,
            seeded=seeded,
        )
        self._require = () if require is None else require
        Requirements(self._require, self._form)  # refuses what it cannot read
        if not command:
            check_call(function, self._form)
        # Set where the function is known by name for certain, so that a resume can refuse another one.
        self._identity: str | None = None
        self._written: dict[str, Any] = {}  # a job file's keys that its arguments no longer show
        self._data_file = os.fspath(data) if isinstance(data, str | os.PathLike) else None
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
        data = {"data": self._data_file} if self._data_file else {}
        return {**own, "vectorized": self.vectorized or None, **data, **self._written}

    @property
    def _label(self) -> str:
        function = self.function
        return self._identity or str(getattr(function, "__name__", type(function).__name__))


def _goals(minimize: Any, maximize: Any, constraints: Any, given: list[str], command: Command | None) -> Goals | None:
    """None for a flat list of values."""
    outputs = command._output_names if command else None
    flagged = not isinstance(maximize, str | list | tuple)
    if flagged and checks.flag("maximize", maximize) and minimize is not None:
        raise InputError('maximize=True cannot go with minimize; name what to maximise, as maximize="gain"')
    if flagged and minimize is None and outputs:
        if len(outputs) > 1:
            raise InputError(
                f'say which output is the objective, as minimize="{outputs[0]}". A study may name any, as all are kept'
            )
        only = outputs[0] if outputs[0].isidentifier() else f"`{outputs[0]}`"
        minimize, maximize = ((), only) if maximize else (only, ())
    elif flagged and minimize is None and constraints in ((), [], None):
        return None
    elif flagged:
        maximize = ()
    goals = Goals.checked(() if minimize is None else minimize, maximize, constraints or (), given)
    return _printed_by(command, goals)


def _printed_by(command: Command | None, goals: Goals) -> Goals:
    outputs = command._output_names if command else None
    if command and goals.needed and outputs is None:
        raise InputError(f"say where the program prints {min(goals.needed)}, under outputs")
    if outputs is not None:
        goals.check_names(outputs, InputError)
    return goals


def _refuse_beside_residuals(**arguments: Any) -> None:
    for name, value in arguments.items():
        if value:
            raise InputError(f"a fit minimises the sum of the squares of its residuals, so leave {name} out")


def _fit_goals(
    residuals: Any,
    data: Any,
    constraints: Any,
    counts: dict[str, int],
    given: list[str],
    cases: Cases,
    command: Command | None,
) -> Goals:
    outputs = command._output_names if command else None
    if not checks.is_number(residuals):
        titles = [title for title, _ in cases]
        return _printed_by(command, named_goals(residuals, data, constraints or (), given, outputs, titles))
    for name, used in (("data", data is not None), ("constraints", constraints), ("outputs", outputs)):
        if used:
            raise InputError(
                f"residuals={residuals} counts a flat list of values, which cannot go with {name}. Give the outputs "
                'names, and write an expression such as residuals="flow - measured"'
            )
    return flat_goals(residuals, counts["inequalities"], counts["equalities"], given)


def _counts_of(goals: Goals, given: dict[str, int]) -> dict[str, int]:
    equalities = sum(limit.relation == "==" for limit in goals.limits)
    counts = {"objectives": len(goals.objectives), "inequalities": len(goals.limits) - equalities}
    counts["equalities"] = equalities
    for name, count in given.items():
        if count not in (int(name == "objectives"), counts[name]):
            raise InputError(f"{name} counts a flat list of values. With objectives by name, leave it out")
    return counts
