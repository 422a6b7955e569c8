"""A user's channel model, for the clock: it is loaded in whichever process first calls it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from skycell.nodes.runners.code import Code, LoadedCode


@dataclass(frozen=True)
class LazyModel:
    code: Code
    seed: int

    def __call__(self, *arguments: Any) -> Any:
        return self._loaded.call(self._loaded.kind, *arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code.for_another_process(), self.seed)

    @cached_property
    def _loaded(self) -> LoadedCode:
        return LoadedCode(self.code, self.seed, "radio", alone=False)
