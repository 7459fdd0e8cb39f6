"""Our results' place among the extractors of maketables."""

from __future__ import annotations

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_EXTRACTORS = "maketables.extractors"
_KINDS: list[type] = []


def _put_hooks_first(extractors: ModuleType) -> None:
    """maketables tries plug-in hooks last, after an extractor that takes anything with params."""
    if hasattr(extractors, "_EXTRACTOR_REGISTRY") and hasattr(extractors, "PluginExtractor"):
        ours = extractors.PluginExtractor()
        ours.can_handle = lambda model: isinstance(model, tuple(_KINDS))
        extractors._EXTRACTOR_REGISTRY.insert(0, ours)


class _WhenImported:
    """Waits for the user to import maketables, which is slow to import and may be absent."""

    @classmethod
    def find_spec(cls, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name != _EXTRACTORS:
            return None
        sys.meta_path.remove(cls)
        spec: Any = importlib.util.find_spec(name)
        if spec is not None:
            execute = spec.loader.exec_module

            def execute_and_register(module: ModuleType) -> None:
                execute(module)
                if module.__name__ == name:
                    _put_hooks_first(module)

            spec.loader.exec_module = execute_and_register
        return spec


def register(kind: type) -> None:
    """Have maketables use the hooks of this class, whether it is imported before us or after."""
    _KINDS.append(kind)
    if _EXTRACTORS in sys.modules:
        _put_hooks_first(sys.modules[_EXTRACTORS])
    else:
        sys.meta_path.insert(0, _WhenImported)
