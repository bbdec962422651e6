"""Sets of flags that several commands take. A set is a dataclass, and each of its fields is a flag."""

import functools
import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Flags:
    def named(self, names: Collection[str]) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name in names}


def takes_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each parameter that is a set of `Flags`, in that parameter's place."""
    own = inspect.signature(command).parameters
    sets = {name: one.annotation for name, one in own.items() if _is_set(one.annotation)}
    fields = {name: inspect.signature(kind).parameters for name, kind in sets.items()}
    parameters = [
        flag.replace(kind=flag.KEYWORD_ONLY)
        for name, one in own.items()
        for flag in (fields[name].values() if name in sets else [one])
    ]

    @functools.wraps(command)
    def with_flags(**given: Any) -> None:
        gathered = {name: kind(**{flag: given.pop(flag) for flag in fields[name]}) for name, kind in sets.items()}
        command(**gathered, **given)

    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {one.name: one.annotation for one in parameters}
    return with_flags


def _is_set(annotation: object) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Flags)
