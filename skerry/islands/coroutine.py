"""How an island has its arithmetic done, so that a step of any length holds up nothing else.

An island is a coroutine. It keeps its books itself, on the host's loop, and yields each call into its algorithm or
archive as a computation, which may run in another thread. A computation changes nothing that a snapshot holds. So a
snapshot can be taken at any time, and no lock is needed.
"""

from collections.abc import Callable, Generator
from typing import Any, TypeAlias, TypeVar

Value = TypeVar("Value")
Computation: TypeAlias = Callable[[], Any]
# It is sent the value of each computation that it yields. It yields None to wait for evaluations or migrants.
Coroutine: TypeAlias = Generator[Computation | None, Any, Value]
