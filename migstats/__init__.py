"""Models of migration flows between places, in the style of statsmodels.

The names in ``__all__``, and their documented attributes, are the public interface. The
subpackages other than ``datasets`` and ``graphics`` are private.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from ._support import imports as _imports

__version__ = "0.1.0"

_imports.keep_filters_on_import()

if TYPE_CHECKING:
    from ._api import *  # noqa: F403
else:

    def _import(name: str) -> object:
        # In a zip archive or a frozen program, the modules are not ours to load.
        with _imports.keeping_filters():
            return import_module(f".{name}", __name__)

    def _source_of(name: str) -> object:
        home = _imports.homes_in(f"{__name__}._api").get(name)
        return _import(home or "_api")

    # Each name loads only its own modules. pandas and statsmodels alone take over a second, which
    # `migstats --help` need not pay.
    def __getattr__(name: str) -> object:
        if not name.startswith("_") and find_spec(f"{__name__}.{name}"):
            return _import(name)
        if name == "__all__" or not name.startswith("_"):
            source = _source_of(name)
            if hasattr(source, name):
                globals()[name] = getattr(source, name)
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
