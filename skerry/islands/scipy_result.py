"""What scripts read of SciPy's results, besides the fields that a `Result` has anyway."""

from collections.abc import Iterator
from typing import Any


class AsInScipy:
    """It is no `Mapping` and has no length, or NumPy would take a list of results for a table of their keys."""

    success: bool
    finished: bool
    maxcv: float | None

    @property
    def status(self) -> int:
        """0 for `success`, 1 if the run has not finished, and 2 if it finished without a feasible answer."""
        return 0 if self.success else 2 if self.finished else 1

    @property
    def constr_violation(self) -> float | None:
        """Another name for `maxcv`."""
        return self.maxcv

    @property
    def njev(self) -> int:
        """The calls of a function for the gradient, of which Skerry makes none."""
        return 0

    def keys(self) -> list[str]:
        """The names that `result[name]` takes."""
        return [*vars(self), "status", "constr_violation", "njev"]

    def items(self) -> list[tuple[str, Any]]:
        """Each name with its value."""
        return [(name, self[name]) for name in self]

    def get(self, name: str, default: Any = None) -> Any:
        """`result[name]`, or `default` if there is no such name."""
        return dict(self.items()).get(name, default)

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        return getattr(self, name)
