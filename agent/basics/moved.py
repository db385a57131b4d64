"""Modules that an earlier release offered stay importable under the names that they had."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "firstk.fitting.nights": "firstk.calendar.pricing",
    "firstk.forecast.unconstraining": "firstk.calendar.demand.unconstraining",
}


class Forwarding:
    """An import finder and loader. It is asked last, so only for a name that no file has."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
