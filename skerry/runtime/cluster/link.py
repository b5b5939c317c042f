"""How hosts reach each other."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from skerry.errors import InputError, RunError
from skerry.runtime.cluster.messages import Message

Value = TypeVar("Value")


class Link:
    """The link of a host that is alone. `gather`, `scatter` and `broadcast` go through host 0."""

    host, hosts = 0, 1

    def send(self, host: int, messages: list[Message]) -> None:
        raise ValueError(f"there is no host {host}")

    def poll(self) -> Iterator[tuple[int, Message]]:
        return iter(())

    def gather(self, value: Value) -> list[Value]:
        """All hosts' values on host 0; an empty list elsewhere."""
        return [value]

    def scatter(self, values: list[Value]) -> Value:
        return values[0]

    def broadcast(self, value: Value) -> Value:
        return value

    def settle(self) -> None:
        """Discard the messages that are still on their way. All hosts call this once they send no more."""
        return

    def close(self) -> None:
        return

    def abort(self) -> None:
        """End the other hosts, if there are any, because of the exception that is being handled."""
        return

    def together(self, action: Callable[[], Value]) -> Value:
        """Do something on every host. If it is refused or fails on one, all raise that error."""
        failure: InputError | RunError | None = None
        try:
            value = action()
        except (InputError, RunError) as error:
            failure = error
        failures = [error for error in self.gather(failure) if error is not None]
        if first := self.broadcast(failures[0] if failures else None):
            raise shared(failure or first)
        return value

    def on_first(self, action: Callable[[], Any]) -> Any:
        """Do something on host 0 alone. Its errors reach all; its value does not."""
        return self.together(action if self.host == 0 else lambda: None)


def shared(error: BaseException) -> BaseException:
    """Mark an error that every host raises, so that none needs to abort the others."""
    error.__dict__["on_every_host"] = True
    return error


def is_shared(error: BaseException) -> bool:
    return "on_every_host" in error.__dict__
