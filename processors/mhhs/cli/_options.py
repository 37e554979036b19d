"""Groups of options that several commands share."""

import inspect
from collections.abc import Callable, Iterable
from functools import wraps
from itertools import takewhile
from typing import Any

from typer.core import TyperCommand, TyperGroup

from mhhs.errors import InputError

Command = Callable[..., None]


class BareFlagsGroup(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _leave_flags_bare(self.get_params(ctx))
        super().format_help(ctx, formatter)


class OnceOnly(TyperCommand):
    """A command that refuses two values for an option that takes one, where the last would otherwise win unsaid."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options = {name: option for option in self.params for name in (*option.opts, *option.secondary_opts)}
        words, given = iter(takewhile(lambda word: word != "--", args)), dict[object, str]()
        for word in words:
            name, equals, value = word.partition("=")
            if not name.startswith("-") or (option := options.get(name)) is None:
                continue
            is_flag = getattr(option, "is_flag", False)
            value = name if is_flag else value if equals else next(words, "")
            if not option.multiple and given.setdefault(option.name, value) != value:
                raise InputError(
                    f'{option.opts[0]} is given twice, as "{given[option.name]}" and "{value}". Give it once.'
                )
        return super().parse_args(ctx, args)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _leave_flags_bare(self.get_params(ctx))
        super().format_help(ctx, formatter)


def _leave_flags_bare(options: Iterable[Any]) -> None:
    """Typer's help would put `<bool>` beside them, as if they took a value."""
    for option in options:
        if getattr(option, "is_flag", False):
            option.metavar = ""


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
