"""Turning the terms of a formula into columns, on the fitted data and on new data."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import sparse

from ..numerics.cells import Floats, Ints
from .columns import Describe, column, encode, holds_numbers, looks_numeric, numbers, recode
from .formula import FormulaTerm, Names, category_column, column_name, syntax
from .namespace import freeze, thaw
from .saving import register_records
from .warnings import names, quote

_KEEP_MISSING = patsy.NAAction(NA_types=[])


class _Factor(patsy.EvalFactor):
    """Runs rewritten code under the name that the user wrote."""

    def __init__(self, written: str, code: str) -> None:
        super().__init__(code)
        self.written = written

    def name(self) -> str:
        return self.written


@dataclass(frozen=True)
class Recipe:
    """Plain data from which a design is rebuilt.

    ``sample`` holds enough rows of the fitted data to repeat every coding decision.
    """

    terms: tuple[FormulaTerm, ...]
    categories: dict[str, pd.Index]
    sample: pd.DataFrame
    variables: dict[str, Any]


register_records(recipe=Recipe)


def _is_flag(values: pd.Series) -> bool:
    return pd.api.types.infer_dtype(values, skipna=True) == "boolean"


def _operand(values: pd.Series) -> pd.Series:
    """A column as expressions see it. Integers become floats, whose products cannot overflow."""
    if holds_numbers(values):
        return pd.Series(numbers(values, ""), copy=False)
    if pd.api.types.is_datetime64_any_dtype(values):
        return values.reset_index(drop=True)
    return pd.Series(values.to_numpy(dtype=bool if _is_flag(values) else object), copy=False)


def _scan(codes: Iterable[str], data: pd.DataFrame, namespace: Mapping[str, Any]) -> Names:
    found = Names(data, namespace)
    for code in codes:
        found.rewrite(code)
    return found


def columns_used(
    codes: Iterable[str], data: pd.DataFrame, namespace: Mapping[str, Any]
) -> list[str]:
    return list(_scan(codes, data, namespace).aliases)


def _explain(code: str, error: Exception, data: pd.DataFrame, used: Iterable[str]) -> ValueError:
    for name in used:
        if not holds_numbers(data[name]) and looks_numeric(data[name].head(1000).unique()):
            numbers(data[name], f"Column {quote(name)}")
    reason = str(error.__cause__ or error).splitlines()[0]
    return ValueError(f"Cannot evaluate {code} in the formula: {reason}")


def check_finite(
    values: Floats, code: str, data: pd.DataFrame, used: Sequence[str], describe: Describe
) -> None:
    if np.isfinite(values.sum()) or not len(rows := np.flatnonzero(~np.isfinite(values))):
        return
    seen = ", ".join(f"column {quote(n)} is {quote(data[n].iloc[rows[0]])}" for n in used)
    hint = "A zero or negative value has no log. " if "log" in code else ""
    raise ValueError(
        f"{code} is not finite in {describe(rows)}; in the first, {seen}. {hint}"
        "Correct these values, or drop the rows."
    )


def evaluate(code: str, data: pd.DataFrame, namespace: Mapping[str, Any]) -> Floats:
    """One numeric expression, such as a response or an offset. It may share the frame's memory."""
    if (name := column_name(syntax(code))) is not None:
        return numbers(column(data, name), f"Column {quote(name)}")
    found = Names(data, namespace)
    rewritten = found.rewrite(code)
    scope = {alias: _operand(column(data, name)) for name, alias in found.aliases.items()}
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(eval(rewritten, {**found.others, **scope}), dtype=float)
            return values if values.shape == (len(data),) else np.full(len(data), values)
    except Exception as error:
        raise _explain(code, error, data, found.aliases) from error


class Design:
    """The coding of some terms, decided once on the fitted data."""

    def __init__(self, recipe: Recipe, namespace: Mapping[str, Any] | None = None) -> None:
        self.recipe = recipe
        self._given = dict(namespace or {})

    @classmethod
    def learn(
        cls,
        terms: Sequence[FormulaTerm],
        data: pd.DataFrame,
        namespace: Mapping[str, Any],
        *,
        categories: Mapping[str, pd.Index] | None = None,
        also: Sequence[str] = (),
    ) -> Design:
        """``categories`` fixes the levels of some columns; ``also`` is evaluated later."""
        codes = list(dict.fromkeys(code for term in terms for code in term))
        found = _scan((*codes, *also), data, namespace)
        levels = dict(categories or {})
        for code in codes:
            name = category_column(code)
            if name is None or name in levels:
                continue
            values, bare = column(data, name), column_name(syntax(code)) is not None
            if not (bare and (holds_numbers(values) or _is_flag(values))):
                levels[name] = encode(values)[1]
                deliberate = not bare or isinstance(values.dtype, pd.CategoricalDtype)
                if not deliberate and looks_numeric(levels[name]):
                    raise ValueError(
                        f"Column {quote(name)} holds numbers as text, such as "
                        f"{quote(levels[name][0])}. Convert it with pandas.to_numeric, or write "
                        f"C({code}) if its values are categories."
                    )
        used = data[list(found.aliases)]
        for size in (50, len(data)):
            recipe = Recipe(tuple(terms), levels, used.iloc[:size].copy(), freeze(found.others))
            design = cls(recipe, found.others)
            if size >= len(data) or not design._needs_all_rows():
                break
        return design

    @staticmethod
    def variables(
        codes: Iterable[str], data: pd.DataFrame, namespace: Mapping[str, Any]
    ) -> dict[str, Any]:
        """What the code takes from the namespace, for a recipe made later."""
        return freeze(_scan(codes, data, namespace).others)

    def __getstate__(self) -> dict[str, Any]:
        return {"recipe": self.recipe, "_given": {}}

    @cached_property
    def namespace(self) -> dict[str, Any]:
        return {**thaw(self.recipe.variables), **self._given}

    def _is_category(self, code: str) -> bool:
        name = category_column(code)
        return name in self.recipe.categories and "levels" not in code.partition(",")[2]

    @cached_property
    def _names(self) -> Names:
        return Names(self.recipe.sample, self.namespace)

    @cached_property
    def _factors(self) -> dict[str, _Factor]:
        factors = {}
        for code in dict.fromkeys(code for term in self.recipe.terms for code in term):
            rewritten = self._names.rewrite(code)
            if self._is_category(code):
                rewritten = rewritten.replace("_column_", "_category_", 1)
            factors[code] = _Factor(code, rewritten)
        return factors

    def _inputs(self, data: pd.DataFrame, codes: Iterable[str]) -> dict[str, Any]:
        inputs: dict[str, Any] = {}
        for code in codes:
            for name in columns_used([code], self.recipe.sample, self.namespace):
                alias = self._names.aliases[name]
                if self._is_category(code) and name == category_column(code):
                    inputs[alias.replace("_column_", "_category_")] = self._categorical(data, name)
                elif holds_numbers(self.recipe.sample[name]):
                    values = numbers(column(data, name), f"Column {quote(name)}")
                    inputs[alias] = pd.Series(values, copy=False)
                else:
                    inputs[alias] = _operand(column(data, name))
        return inputs

    def _categorical(self, data: pd.DataFrame, name: str) -> pd.Series:
        levels = self.recipe.categories[name]
        codes = known_codes(data, name, levels)
        return pd.Series(pd.Categorical.from_codes(codes, levels.astype(object)))

    @cached_property
    def _info(self) -> Any:
        terms = [patsy.Term([self._factors[code] for code in term]) for term in self.recipe.terms]
        inputs = self._inputs(self.recipe.sample, self._factors)
        environment = patsy.EvalEnvironment([self._names.others])
        try:
            with np.errstate(all="ignore"):
                return patsy.design_matrix_builders(
                    [terms], lambda: iter([inputs]), environment, _KEEP_MISSING
                )[0]
        except patsy.PatsyError as error:
            code = ", ".join(code for code in self._factors if category_column(code) != code)
            raise _explain(code, error, self.recipe.sample, self._names.aliases) from error

    def _needs_all_rows(self) -> bool:
        """Stateful transforms, and categories that are computed, depend on every row."""
        try:
            infos = self._info.factor_infos
        except ValueError:
            return True
        return any(
            info.state["transforms"]
            or (
                info.type == "categorical"
                and info.categories != (False, True)
                and not self._is_category(factor.written)
            )
            for factor, info in infos.items()
        )

    def _chosen(self, terms: Collection[FormulaTerm] | None) -> list[Any]:
        return [term for term in self._info.terms if terms is None or _written(term) in terms]

    def column_names(self, terms: Collection[FormulaTerm] | None = None) -> dict[str, str]:
        """Each column's name, and the name of its term, in patsy's order."""
        if not self.recipe.terms:
            return {}
        return {
            name: term.name()
            for term in self._chosen(terms)
            for name in self._info.column_names[self._info.term_slices[term]]
        }

    def dense(
        self, data: pd.DataFrame, describe: Describe, terms: Collection[FormulaTerm] | None = None
    ) -> Floats:
        """The columns of the terms, as rows."""
        chosen = self._chosen(terms) if self.recipe.terms else []
        blocks = [self._block(term, data, describe) for term in chosen]
        return np.concatenate([np.empty((0, len(data))), *blocks])

    def _block(self, term: Any, data: pd.DataFrame, describe: Describe) -> Floats:
        if not term.factors:
            return np.ones((1, len(data)))
        used = columns_used(_written(term), self.recipe.sample, self.namespace)
        inputs = self._inputs(data, _written(term))
        infos = [self._info.factor_infos[factor] for factor in term.factors]
        try:
            with np.errstate(all="ignore"):
                if len(infos) == 1 and infos[0].type == "numerical":
                    # A lone number needs no coding, and patsy would copy it several times.
                    values = term.factors[0].eval(infos[0].state, inputs)
                else:
                    parts = [self._info.subset([term.name()])]
                    values = patsy.build_design_matrices(parts, inputs, _KEEP_MISSING)[0]
            block = np.asarray(values, dtype=float).reshape(len(data), -1).T
        except (patsy.PatsyError, ValueError) as error:
            raise _explain(term.name(), error, data, used) from error
        for row in block:
            check_finite(row, term.name(), data, used, describe)
        return block

    def dummies(self, codes: Mapping[str, Ints], size: int) -> Any:
        """The sparse columns of a design of categories only, from each column's level codes."""
        blocks = []
        for subterm in (sub for subs in self._info.term_codings.values() for sub in subs):
            contrast, cell = sparse.csr_array([[1.0]]), np.zeros(size, dtype=np.intp)
            # patsy lets the leftmost factor vary fastest.
            for factor in reversed(subterm.factors):
                name = category_column(factor.written) or ""
                levels = pd.Index(self._info.factor_infos[factor].categories)
                matrix = sparse.csr_array(subterm.contrast_matrices[factor].matrix)
                contrast = sparse.kron(contrast, matrix, format="csr")
                cell = cell * len(levels) + recode(
                    codes[name], self.recipe.categories[name], levels
                )
            blocks.append(contrast[cell])
        return sparse.hstack(blocks, format="csr")

    def finite(self, code: str, data: pd.DataFrame, describe: Describe) -> Floats:
        """One expression outside the terms. The result may share the frame's memory."""
        used = columns_used([code], self.recipe.sample, self.namespace)
        for name in used:
            column(data, name)
        values = evaluate(code, data[used], self.namespace)
        check_finite(values, code, data, used, describe)
        return values

    def total(self, codes: Sequence[str], data: pd.DataFrame, describe: Describe) -> Floats | None:
        """The sum of some expressions, such as the offsets; None if there are none."""
        parts = [self.finite(code, data, describe) for code in codes]
        return np.sum(parts, axis=0) if parts else None


def _written(term: Any) -> FormulaTerm:
    return tuple(factor.written for factor in term.factors)


def known_codes(data: pd.DataFrame, name: str, levels: pd.Index) -> Ints:
    """Codes of a column against the levels that were fitted."""
    values = column(data, name)
    codes = recode(*encode(values), levels)
    if (codes < 0).any():
        raise ValueError(
            f"Column {quote(name)} has {names(values[codes < 0].unique())}, unseen in the fitted "
            "data, so the model has no effect for it. Drop these rows, or refit with them."
        )
    return codes
