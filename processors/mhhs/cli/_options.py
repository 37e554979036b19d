"""Groups of options that several commands share."""

import inspect
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any

Command = Callable[..., None]


def option_group(
    name: str, build: Callable[..., object], options: Iterable[inspect.Parameter]
) -> Callable[[Command], Command]:
    """A decorator that turns a command's parameter `name` into these options, and gives it what they `build`."""
    added = list(options)

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**arguments: Any) -> None:
            built = build(**{option.name: arguments.pop(option.name) for option in added})
            command(**arguments, **{name: built})

        every = [*options_of(command, without=[name]), *added]
        run.__dict__["__signature__"] = inspect.Signature(every)
        run.__annotations__ = {option.name: option.annotation for option in every}
        return run

    return decorate


def options_of(function: Callable[..., object], without: Iterable[str] = ()) -> list[inspect.Parameter]:
    return [option for name, option in inspect.signature(function).parameters.items() if name not in without]
