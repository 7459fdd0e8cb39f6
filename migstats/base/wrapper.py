"""The wrapper that labels coefficients, and its place among the extractors of maketables."""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import IO, Any

import pandas as pd
from statsmodels.base.model import LikelihoodResultsWrapper

from .._support.files import FilePath
from .saving import archive


class ResultsWrapper(LikelihoodResultsWrapper):
    """Labels the coefficients, as statsmodels' wrappers do. Every call reaches the results."""

    def conf_int(self, alpha: float = 0.05, cols: Sequence[int] | None = None) -> pd.DataFrame:
        """Return the ends of each coefficient's interval.

        Parameters
        ----------
        alpha : float
            One less the coverage; 0.05 gives 95% intervals.
        cols : list of int, optional
            The positions of the coefficients wanted. By default all.
        """
        bounds = pd.DataFrame(self._results.conf_int(alpha), self.model.exog_names)
        return bounds if cols is None else bounds.iloc[list(cols)]

    def cov_params(self, *arguments: object, **options: object) -> Any:
        """Return the covariance of the coefficients, as statsmodels does.

        Parameters
        ----------
        *arguments, **options
            Those of statsmodels' ``cov_params``, such as ``r_matrix`` and ``column``.
        """
        return self.model.data.wrap_output(self._results.cov_params(*arguments, **options), "cov")

    def save(self, fname: FilePath | IO[bytes]) -> None:
        """Write the results as plain data, for :func:`migstats.load`.

        Parameters
        ----------
        fname : str, path or binary file
            Where to write. An existing file is replaced only once the new one is whole.
        """
        self._results.save(fname)

    @classmethod
    def load(cls, fname: FilePath | IO[bytes]) -> Any:
        """Open saved results; the same as :func:`migstats.load`.

        Parameters
        ----------
        fname : str, path or binary file
            The saved file.
        """
        return archive.load(fname)

    def __setattr__(self, name: str, value: object) -> None:
        if name == "use_t":
            self._results.use_t = value
        else:
            super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"<{type(self._results).__name__}: see summary()>"


def unwrap(results: object) -> Any:
    return getattr(results, "_results", results)


def _put_hooks_first(extractors: ModuleType) -> None:
    """maketables tries plug-in hooks last, after an extractor that takes anything with params."""
    if hasattr(extractors, "_EXTRACTOR_REGISTRY") and hasattr(extractors, "PluginExtractor"):
        ours = extractors.PluginExtractor()
        ours.can_handle = lambda model: isinstance(model, ResultsWrapper)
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


_EXTRACTORS = "maketables.extractors"
if _EXTRACTORS in sys.modules:
    _put_hooks_first(sys.modules[_EXTRACTORS])
else:
    sys.meta_path.insert(0, _WhenImported)
