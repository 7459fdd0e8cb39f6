"""Results of pyfixest and linearmodels, under statsmodels' names.

Neither package is imported. pyfixest keeps its facts in private attributes, so each is optional.
"""

from __future__ import annotations

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

_PYFIXEST_ESTIMATORS = {"feols": "OLS", "fepois": "Poisson"}


@dataclass(frozen=True)
class ForeignResults:
    params: pd.Series
    bse: pd.Series
    pvalues: pd.Series
    response: str
    facts: dict[str, Any]
    nobs: int | None
    rsquared: float | None = None
    rsquared_adj: float | None = None
    rsquared_within: float | None = None
    deviance: float | None = None

    @property
    def model(self) -> SimpleNamespace:
        return SimpleNamespace(endog_names=self.response, exog_names=list(self.params.index))


def _package(results: object) -> str:
    return type(results).__module__.partition(".")[0]


def _number(results: object, name: str) -> float | None:
    """None unless the results have it as one finite number."""
    try:
        value = float(np.asarray(getattr(results, name), dtype=float).item())
    except (AttributeError, NotImplementedError, TypeError, ValueError):
        return None
    return value if np.isfinite(value) else None


def _from_pyfixest(fit: Any) -> ForeignResults:
    method = str(getattr(fit, "_method", "pyfixest"))
    is_instrumented = getattr(fit, "_is_iv", False)
    kind = str(getattr(fit, "_vcov_type_detail", ""))
    ways = getattr(fit, "_clustervar", None) or []
    absorbed = (getattr(fit, "_fixef", None) or "").replace("^", ":").split("+")
    facts = {
        "estimator": "IV" if is_instrumented else _PYFIXEST_ESTIMATORS.get(method, method),
        "errors": f"{kind} by {' and '.join(ways)}" if ways else kind,
        "kind_of_errors": kind,
        "absorbed": [term.strip() for term in absorbed if term.strip()],
        "clusters": _pyfixest_clusters(fit, ways),
    }
    return ForeignResults(
        fit.coef(),
        fit.se(),
        fit.pvalue(),
        str(getattr(fit, "_depvar", "")),
        facts,
        getattr(fit, "_N", None),
        rsquared=_number(fit, "_r2"),
        rsquared_adj=_number(fit, "_adj_r2"),
        rsquared_within=_number(fit, "_r2_within"),
        deviance=_number(fit, "deviance"),
    )


def _pyfixest_clusters(fit: Any, ways: list[str]) -> dict[str, int]:
    # With several ways, pyfixest may keep only the least of their counts.
    counts = getattr(fit, "_G", None) or []
    return {ways[0]: int(counts[0])} if len(ways) == 1 and len(counts) else {}


def _from_linearmodels(fit: Any) -> ForeignResults:
    model = fit.model
    dependent = model.dependent
    is_panel = hasattr(dependent, "vars")
    absorbed = []
    if is_panel:
        included = (getattr(model, name, False) for name in ("entity_effects", "time_effects"))
        levels = dependent.index.names
        absorbed = [str(name) for name, is_in in zip(levels, included, strict=True) if is_in]
        if getattr(model, "other_effects", False):
            absorbed.append("other")
    # Only a model of absorbed effects has this, and it has no public account of them.
    absorbed += [str(name) for name in getattr(getattr(model, "_absorb", None), "columns", [])]
    errors = str(getattr(fit, "cov_type", None) or getattr(fit, "_cov_type", "")).lower()
    return ForeignResults(
        fit.params,
        fit.std_errors,
        fit.pvalues,
        str((dependent.vars if is_panel else dependent.cols)[0]),
        {"estimator": type(model).__name__, "errors": errors, "absorbed": absorbed},
        int(fit.nobs),
        rsquared=_number(fit, "rsquared_inclusive" if is_panel else "rsquared"),
        rsquared_adj=_number(fit, "rsquared_adj"),
        # A panel's own R² is net of the effects that it includes.
        rsquared_within=_number(fit, "rsquared") if is_panel and absorbed else None,
    )


def adapted(results: Any) -> Any:
    if _package(results) == "pyfixest" and hasattr(results, "coef"):
        return _from_pyfixest(results)
    if _package(results) == "linearmodels" and hasattr(results, "std_errors"):
        return _from_linearmodels(results)
    return results


def models_within(results: Any) -> Any:
    """The list of pyfixest's several models; anything else as it is."""
    is_several = _package(results) == "pyfixest" and hasattr(results, "to_list")
    return results.to_list() if is_several else results
