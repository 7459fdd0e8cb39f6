"""Optional libraries, imported on use."""

from __future__ import annotations

import importlib
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    """Import a module of an extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. Run "
            f'pip install ".[{extra}]" in the migstats folder (the extra is migstats[{extra}]).'
        ) from error
