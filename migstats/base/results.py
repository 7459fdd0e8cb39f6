"""What the results of every model share: statsmodels' inference, kept from unidentified terms."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import IO, Any, ClassVar

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import LikelihoodModelResults, LikelihoodResultsWrapper
from statsmodels.base.wrapper import populate_wrapper
from statsmodels.stats.contrast import WaldTestResults

from .._files import FilePath
from ..numerics.cells import Floats
from ..tables.panel import Panel, fixed, frame_panel, p_value
from . import saving
from .warnings import names

NOT_IDENTIFIED = "not identified"


def check_alpha(alpha: float) -> None:
    if not 0 < alpha < 1:
        raise ValueError(f"alpha={alpha} must lie between 0 and 1; 0.05 gives 95% intervals.")


def check_whole(value: Any, argument: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{argument}={value!r} must be a whole number, {least} or more.")
    return int(value)


class FlowResults(LikelihoodModelResults):
    """Subclasses give ``params`` and ``cov_params_default``, with NaN where not identified."""

    _kind: ClassVar[str]
    _use_t = False
    scale = 1.0
    normalized_cov_params = None

    def __init__(self, model: Any) -> None:
        # The base class would ask for the coefficients, which may be too many to compute.
        self.model = model
        self._data_attr: list[str] = []

    def __init_subclass__(cls) -> None:
        if "_kind" in vars(cls):
            saving.register_kind(cls._kind, lambda *saved: ResultsWrapper(cls._restore(*saved)))

    def _state(self) -> dict[str, Any]:
        raise NotImplementedError

    @classmethod
    def _restore(cls, state: dict[str, Any], namespace: Mapping[str, Any]) -> FlowResults:
        raise NotImplementedError

    def save(self, fname: FilePath | IO[bytes]) -> None:
        """Write the results as plain data, for :func:`migstats.load`.

        Parameters
        ----------
        fname : str, path or binary file
            Where to write. An existing file is replaced only once the new one is whole.
        """
        saving.save(fname, self._kind, self._state())

    @classmethod
    def load(cls, fname: FilePath | IO[bytes]) -> Any:
        """Open saved results; the same as :func:`migstats.load`."""
        return saving.load(fname)

    def remove_data(self) -> None:
        """Not available: the results are computed from the data on demand."""
        raise NotImplementedError("migstats results need their data; save() stores them compactly.")

    @cached_property
    def _identified(self) -> Any:
        return ~np.isnan(self.params)

    def _testable(self, r_matrix: Any) -> tuple[Any, Any]:
        """Results without NaN, which would spread to every test, and the parsed constraint."""
        labels = self.model.exog_names
        try:
            constraint = patsy.DesignInfo(labels).linear_constraint(r_matrix)
        except patsy.PatsyError as error:
            raise ValueError(f"{error}\nThe coefficients are {names(labels, 12)}.") from None
        touched = constraint.coefs.any(axis=0)
        if (lost := touched & ~self._identified).any():
            raise ValueError(
                f"{names(np.array(labels)[lost])} is not identified, so it cannot be tested."
            )
        covariance = np.where(np.outer(touched, touched), self.cov_params_default, 0.0)
        plain = LikelihoodModelResults(self.model, np.nan_to_num(self.params), covariance)
        plain.df_resid, plain.use_t = self.df_resid, self.use_t
        return plain, (constraint.coefs, constraint.constants)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear restrictions one by one, as statsmodels does."""
        plain, constraint = self._testable(r_matrix)
        return plain.t_test(constraint, cov_p=cov_p, use_t=use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear restrictions jointly, as statsmodels does."""
        plain, (matrix, constants) = self._testable(r_matrix)
        if cov_p is None and invcov is None:
            # statsmodels judges rank on the raw covariance, which depends on the units.
            spread = np.sqrt(np.diag(matrix @ plain.cov_params() @ matrix.T))[:, None]
            spread = np.where(spread > 0, spread, 1.0)
            matrix, constants = matrix / spread, constants / spread
        return plain.wald_test((matrix, constants), cov_p, invcov, use_f, df_constraints, scalar)

    def _terms_of_params(self) -> list[str]:
        return list(self.model.exog_names)

    def wald_test_terms(self, skip_single: bool = False, scalar: bool = True) -> Any:
        """Test the identified coefficients of each term jointly.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms with one coefficient.
        scalar : bool
            Accepted as in statsmodels; the statistics are always scalars.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has a row for each term.
        """
        terms, rows = np.array(self._terms_of_params()), {}
        for term in dict.fromkeys(terms.tolist()):
            members = (terms == term) & self._identified
            if members.sum() > skip_single:
                test = self.wald_test(np.eye(len(terms))[members], use_f=False)
                rows[term] = float(test.statistic), float(test.pvalue), int(test.df_denom)
        columns = ["statistic", "pvalue", "df_constraint"]
        table = pd.DataFrame(list(rows.values()), index=list(rows), columns=columns)
        return WaldTestResults(None, "chi2", None, table=table)

    def _table_facts(self) -> dict[str, Any]:
        """The estimator, the kind of errors and the absorbed effects, for tables of models."""
        return {"estimator": "", "errors": self.cov_type, "absorbed": []}

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        lower, upper = np.reshape(self.conf_int(), (-1, 2)).T
        columns = {"b": self.params, "se": self.bse, "t": self.tvalues, "p": self.pvalues}
        return pd.DataFrame({**columns, "ci95l": lower, "ci95u": upper}, self.model.exog_names)

    @property
    def __maketables_depvar__(self) -> str:
        return str(self.model.endog_names)

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self._table_facts()["absorbed"]) or None

    def __maketables_stat__(self, key: str) -> Any:
        if key == "se_type":
            return self._table_facts()["errors"]
        aliases = {"N": "nobs", "ll": "llf", "pseudo_r2": "prsquared"}
        return getattr(self, aliases.get(key, key), None)

    def _coefficient_panel(self, alpha: float, shown: Any = slice(None)) -> Panel:
        check_alpha(alpha)
        values = [
            self.params,
            self.bse,
            self.tvalues,
            self.pvalues,
            *self.conf_int(alpha).reshape(-1, 2).T,
        ]
        frame = pd.DataFrame(np.column_stack(values), index=self.model.exog_names).iloc[shown]
        estimate, statistic = fixed(4, small=True), "t" if self.use_t else "z"
        formats = {
            0: ("coef", lambda value: estimate(value) or NOT_IDENTIFIED),
            1: ("std err", estimate),
            2: (statistic, fixed(2)),
            3: (f"P>|{statistic}|", p_value),
            4: (f"[{alpha / 2:g}", estimate),
            5: (f"{1 - alpha / 2:g}]", estimate),
        }
        return frame_panel(frame, formats)


class ResultsWrapper(LikelihoodResultsWrapper):
    """Labels the coefficients, as statsmodels' wrappers do."""

    def save(self, fname: FilePath | IO[bytes]) -> None:
        """Write the results as plain data, for :func:`migstats.load`."""
        self._results.save(fname)

    @classmethod
    def load(cls, fname: FilePath | IO[bytes]) -> Any:
        """Open saved results; the same as :func:`migstats.load`."""
        return saving.load(fname)

    def __repr__(self) -> str:
        return f"<{type(self._results).__name__}: see summary()>"


populate_wrapper(ResultsWrapper, LikelihoodModelResults)


def unwrap(results: Any) -> Any:
    return getattr(results, "_results", results)


def spread(values: Floats, identified: Any) -> Floats:
    """Put estimates, or their covariance, among NaN for the coefficients not identified."""
    full = np.full((len(identified),) * values.ndim, np.nan)
    full[np.ix_(*[identified] * values.ndim)] = values
    return full
