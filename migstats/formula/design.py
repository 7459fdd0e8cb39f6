"""Turning the terms of a formula into columns, on the fitted data and on new data."""

from __future__ import annotations

import ast
import math
from collections import ChainMap
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import sparse

from .._support.errors import InputError, RefusalError
from .._support.limits import check_cells
from .._support.messages import names, quote
from .._support.warnings import InferenceWarning, warn
from ..data.columns import Describe, column, holds_numbers, known_codes, looks_numeric, numbers
from ..data.labels import recode
from ..data.ordering import chosen_levels, encode_in_order
from ..numerics.arrays import Floats, Ints
from .evaluation import check_finite, columns_used, evaluate, explain, is_flag, operand, scan
from .names import Names
from .namespace import freeze, snapshot, thaw
from .parsing import FormulaTerm, as_code, called, category_column, column_name, syntax
from .remembering import is_row_wise, statistics_of

_KEEP_MISSING = patsy.NAAction(NA_types=[])
_SAMPLE_ROWS = 50
# A slope for each of this many levels is kept sparse.
_MANY_SLOPES = 30
_FEWER_LEVELS = (
    "Check that no ID column is a regressor. In a gravity model, absorb a category with many "
    "levels: write it after '|'."
)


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

    ``sample`` holds enough rows of the fitted data to repeat every coding decision: all of
    them if an expression may depend on other rows. ``identity`` then has each row's zones and
    period.
    """

    terms: tuple[FormulaTerm, ...]
    categories: dict[str, pd.Index]
    sample: pd.DataFrame
    variables: dict[str, Any]
    identity: pd.DataFrame | None = None

    @property
    def is_partial(self) -> bool:
        return self.identity is None and len(self.sample) == _SAMPLE_ROWS


class Design:
    """The coding of some terms, decided once on the fitted data."""

    def __init__(self, recipe: Recipe, namespace: Mapping[str, Any] | None = None) -> None:
        self.recipe = recipe
        self._given = dict(namespace or {})
        self._statistics: dict[str, Any] = {}

    @classmethod
    def learn(
        cls,
        terms: Sequence[FormulaTerm],
        data: pd.DataFrame,
        namespace: Mapping[str, Any],
        *,
        categories: Mapping[str, pd.Index] | None = None,
        also: Sequence[str] = (),
        identity: Callable[[], pd.DataFrame],
    ) -> Design:
        """``categories`` fixes the levels of some columns; ``also`` is evaluated later."""
        codes = list(dict.fromkeys(code for term in terms for code in term))
        found = scan((*codes, *also), data, namespace)
        levels = dict(categories or {})
        for code in codes:
            name = category_column(code)
            if name is None or name in levels:
                continue
            values = column(data, name)
            bare = column_name(syntax(code)) is not None
            if not (bare and (holds_numbers(values) or is_flag(values))):
                levels[name] = chosen_levels(values)
                if levels[name] is None:
                    levels[name] = encode_in_order(values)[1]
                deliberate = not bare or isinstance(values.dtype, pd.CategoricalDtype)
                if not deliberate and looks_numeric(levels[name]):
                    raise InputError(
                        f"Column {quote(name)} holds numbers as text, such as "
                        f"{quote(levels[name][0])}. Convert it with pandas.to_numeric, or write "
                        f"C({code}) if its values are categories."
                    )
        used = list(found.aliases)
        variables = snapshot(found.others)
        recipe = Recipe(
            tuple(terms), levels, data.iloc[:_SAMPLE_ROWS][used].copy(), freeze(variables)
        )
        design = cls(recipe, variables)
        if all(is_row_wise(c, variables) for c in (*codes, *also)) and not design._needs_all_rows():
            return design
        return cls(replace(recipe, sample=data[used].copy(), identity=identity()), variables)

    @staticmethod
    def variables(
        codes: Iterable[str], data: pd.DataFrame, namespace: Mapping[str, Any]
    ) -> dict[str, Any]:
        """What the code takes from the namespace, for a recipe made later."""
        return freeze(scan(codes, data, namespace).others)

    def __getstate__(self) -> dict[str, Any]:
        return {"recipe": self.recipe, "_given": {}, "_statistics": {}}

    @cached_property
    def namespace(self) -> dict[str, Any]:
        return {**thaw(self.recipe.variables), **self._given}

    def _is_category(self, code: str) -> bool:
        name = category_column(code)
        return name in self.recipe.categories and "levels" not in code.partition(",")[2]

    @cached_property
    def _names(self) -> Names:
        return Names(self.recipe.sample, ChainMap(self._statistics, self.namespace))

    def _run(self, node: ast.AST) -> Any:
        found = Names(self.recipe.sample, self.namespace)
        code = found.rewrite(ast.unparse(node))
        inputs = {alias: operand(self.recipe.sample[n]) for n, alias in found.aliases.items()}
        with np.errstate(all="ignore"):
            return eval(code, {**found.scope(), **inputs})

    def _rewrite(self, code: str) -> str:
        """With the statistics that it takes from the fitted rows as constants."""
        if not self.recipe.is_partial:
            n_rows = len(self.recipe.sample)
            self._statistics |= statistics_of(code, self.namespace, self._run, n_rows)
        return self._names.rewrite(code)

    @cached_property
    def _factors(self) -> dict[str, _Factor]:
        factors = {}
        for code in dict.fromkeys(code for term in self.recipe.terms for code in term):
            rewritten = self._rewrite(code)
            if self._is_category(code):
                rewritten = rewritten.replace("_column_", "_category_", 1)
            factors[code] = _Factor(code, rewritten)
        return factors

    def _inputs(self, data: pd.DataFrame, codes: Iterable[str]) -> dict[str, Any]:
        inputs: dict[str, Any] = {}
        for code in codes:
            for name in columns_used([code], self.recipe.sample, self.namespace):
                alias = self._names.rewrite(as_code(name))
                if self._is_category(code) and name == category_column(code):
                    inputs[alias.replace("_column_", "_category_")] = self._categorical(data, name)
                elif holds_numbers(self.recipe.sample[name]):
                    values = numbers(column(data, name), f"Column {quote(name)}")
                    inputs[alias] = pd.Series(values, copy=False)
                else:
                    inputs[alias] = operand(column(data, name), self.recipe.sample[name])
        return inputs

    def _categorical(self, data: pd.DataFrame, name: str) -> pd.Series:
        levels = self.recipe.categories[name]
        codes = known_codes(data, name, levels)
        return pd.Series(pd.Categorical.from_codes(codes, levels.astype(object)))

    def _count_levels(self, code: str) -> int:
        if self._is_category(code):
            return len(self.recipe.categories[category_column(code) or ""])
        if len(self.recipe.sample) <= _SAMPLE_ROWS:
            return 1
        node = syntax(code)
        marked = False
        if isinstance(node, ast.Call) and called(node) == "C" and node.args:
            marked = True
            node = node.args[0]
        try:
            values = pd.Series(self._run(node))
        except Exception:
            return 1
        return int(values.nunique()) if marked or not holds_numbers(values) else 1

    def _check_levels(self) -> None:
        """patsy forms a square matrix for each category, and a name for each column."""
        levels = {code: self._count_levels(code) for code in self._factors}
        for term in filter(None, self.recipe.terms):
            counts = [levels[code] for code in term]
            what = f"The term {':'.join(term)}, with {math.prod(counts):,} levels,"
            check_cells(max(max(counts) ** 2, 10 * math.prod(counts)), what, _FEWER_LEVELS, 24)

    @cached_property
    def _info(self) -> Any:
        terms = [patsy.Term([self._factors[code] for code in term]) for term in self.recipe.terms]
        self._check_levels()
        inputs = self._inputs(self.recipe.sample, self._factors)
        environment = patsy.EvalEnvironment([self._names.scope()])
        try:
            with np.errstate(all="ignore"):
                return patsy.design_matrix_builders(
                    [terms], lambda: iter([inputs]), environment, _KEEP_MISSING
                )[0]
        except (patsy.PatsyError, ValueError) as error:
            code = ", ".join(code for code in self._factors if category_column(code) != code)
            raise explain(code, error, self.recipe.sample, self._names.aliases) from error

    def _needs_all_rows(self) -> bool:
        """Stateful transforms, and categories that are computed, depend on every row."""
        try:
            infos = self._info.factor_infos
        except RefusalError:
            return True
        return any(
            info.state["transforms"]
            or (
                info.type == "categorical"
                and not _are_flags(info.categories)
                and not self._is_category(factor.written)
            )
            for factor, info in infos.items()
        )

    def _patsy_terms(self, terms: Collection[FormulaTerm] | None) -> list[Any]:
        return [term for term in self._info.terms if terms is None or written_term(term) in terms]

    def column_names(self, terms: Collection[FormulaTerm] | None = None) -> dict[str, str]:
        """Each column's name, and the name of its term, in patsy's order."""
        if not self.recipe.terms:
            return {}
        return {
            name: term.name()
            for term in self._patsy_terms(terms)
            for name in self._info.column_names[self._info.term_slices[term]]
        }

    def dense(
        self, data: pd.DataFrame, describe: Describe, terms: Collection[FormulaTerm] | None = None
    ) -> Floats:
        """The columns of the terms, as rows."""
        chosen = self._patsy_terms(terms) if self.recipe.terms else []
        width = len(self.column_names(terms))
        what = f"A design of {width:,} columns and {len(data):,} rows"
        check_cells(width * len(data), what, _FEWER_LEVELS, 48)
        blocks = [self._block(term, data, describe) for term in chosen]
        return np.concatenate([np.empty((0, len(data))), *blocks])

    def columns_of(
        self, data: pd.DataFrame, describe: Describe, terms: Collection[FormulaTerm]
    ) -> Floats | sparse.csr_array:
        """As ``dense``, but sparse if a term gives a slope to each of many levels."""
        chosen = self._patsy_terms(terms) if self.recipe.terms else []
        local = [term for term in chosen if self._has_many_slopes(term)]
        if not local:
            return self.dense(data, describe, terms)
        width = len(self.column_names(terms))
        check_cells(width**2, f"The covariance of {width:,} coefficients", _FEWER_LEVELS, 80)
        blocks = [
            self._slopes(term, data, describe)
            if term in local
            else sparse.csr_array(self.dense(data, describe, [written_term(term)]))
            for term in chosen
        ]
        return sparse.csr_array(sparse.vstack(blocks, format="csr"))

    def _has_many_slopes(self, term: patsy.Term) -> bool:
        """Whether the term is one column of categories times single numbers."""
        codings = self._info.term_codings[term]
        if len(codings) != 1 or len(term.factors) < 2 or codings[0].num_columns < _MANY_SLOPES:
            return False
        others = [f for f in term.factors if self._info.factor_infos[f].num_columns != 1]
        return (
            len(others) == 1
            and others[0] in codings[0].contrast_matrices
            and self._is_category(others[0].written)
        )

    def _slopes(self, term: patsy.Term, data: pd.DataFrame, describe: Describe) -> sparse.csr_array:
        ((factor, coding),) = self._info.term_codings[term][0].contrast_matrices.items()
        name = category_column(factor.written) or ""
        known = self.recipe.categories[name]
        levels = self._info.factor_infos[factor].categories
        codes = recode(known_codes(data, name, known), known, pd.Index(levels))
        values = np.ones(len(data))
        for other in term.factors:
            if other != factor:
                values *= self.finite(other.written, data, describe)
        check_finite(values, term.name(), data, [name], describe)
        cells = sparse.csr_array((values, (codes, np.arange(len(data)))), (len(levels), len(data)))
        return sparse.csr_array(coding.matrix.T) @ cells

    def _block(self, term: patsy.Term, data: pd.DataFrame, describe: Describe) -> Floats:
        if not term.factors:
            return np.ones((1, len(data)))
        used = columns_used(written_term(term), self.recipe.sample, self.namespace)
        inputs = self._inputs(data, written_term(term))
        infos = [self._info.factor_infos[factor] for factor in term.factors]
        try:
            with np.errstate(all="ignore"):
                if len(infos) == 1 and infos[0].type == "numerical":
                    # A lone number needs no coding, and patsy would copy it several times.
                    values = term.factors[0].eval(infos[0].state, inputs)
                else:
                    parts = [self._info.subset([term.name()])]
                    values = patsy.build_design_matrices(parts, inputs, _KEEP_MISSING)[0]
            block = np.asarray(values, dtype=float)
            if block.ndim == 2 and len(block) != len(data):
                raise InputError(f"It has {len(block):,} rows, and the data {len(data):,}.")
            block = block.reshape(len(data), -1).T
        except (patsy.PatsyError, ValueError) as error:
            self._refuse_rows_without_level(term, inputs, describe)
            raise explain(term.name(), error, data, used) from error
        for row in block:
            check_finite(row, term.name(), data, used, describe)
        return block

    def _refuse_rows_without_level(
        self, term: patsy.Term, inputs: Mapping[str, Any], describe: Describe
    ) -> None:
        for factor in term.factors:
            info = self._info.factor_infos[factor]
            if info.type != "categorical":
                continue
            try:
                values = factor.eval(info.state, inputs)
            except patsy.PatsyError:
                continue
            unboxed = values.data if hasattr(values, "contrast") else values
            lost = np.flatnonzero(np.asarray(pd.isna(unboxed)))
            if len(lost):
                raise InputError(
                    f"{factor.written} gives no category to {describe(lost)}, as for a value "
                    "outside its bins. Widen the bins, as with -np.inf and np.inf, or drop these "
                    "rows."
                )

    def kept_references(self) -> list[str]:
        """The columns of levels that were stated as references, in terms that keep every level.

        patsy drops the reference only if the rest of the term is in the formula too.
        """
        found = []
        for term, codings in self._info.term_codings.items() if self.recipe.terms else ():
            columns = self._info.column_names[self._info.term_slices[term]]
            for factor in term.factors:
                matrices = [own.contrast_matrices.get(factor) for own in codings]
                full = [x for x in matrices if x and x.matrix.shape[0] == x.matrix.shape[1]]
                stated = _stated_reference(factor.written, self._run) if full else None
                if stated is None or len(term.factors) == 1:
                    continue
                levels = list(self._info.factor_infos[factor].categories)
                place = levels.index(stated) if stated in levels else stated
                if not isinstance(place, int) or not -len(levels) <= place < len(levels):
                    raise InputError(
                        f"The reference {quote(stated)} of {factor.written} is not among its "
                        f"levels, {names(levels)}. Name one of them."
                    )
                label = factor.written + full[0].column_suffixes[place]
                found += [name for name in columns if label in name]
        return found

    def contrast(self, name: str) -> tuple[list[Any], pd.DataFrame] | None:
        """The levels of a term that is one category, and the coding of each in its columns."""
        for term, codings in self._info.term_codings.items() if self.recipe.terms else ():
            if len(term.factors) != 1 or name not in (term.name(), category_column(term.name())):
                continue
            coding = codings[0].contrast_matrices.get(term.factors[0])
            if coding is not None:
                columns = self._info.column_names[self._info.term_slices[term]]
                levels = self._info.factor_infos[term.factors[0]].categories
                return list(levels), pd.DataFrame(coding.matrix, columns=columns)
        return None

    def dummies(self, codes: Mapping[str, Ints], size: int) -> Any:
        """The sparse columns of a design of categories only, from each column's level codes."""
        blocks = []
        for subterm in (sub for subs in self._info.term_codings.values() for sub in subs):
            contrast = sparse.csr_array([[1.0]])
            cell = np.zeros(size, dtype=np.intp)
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
        if is_row_wise(code, self.namespace) or self.recipe.is_partial:
            values = evaluate(code, data[used], self.namespace)
        else:
            values = self._remembered(code, data)
        check_finite(values, code, data, used, describe)
        return values

    def _remembered(self, code: str, data: pd.DataFrame) -> Floats:
        """With patsy's stateful transforms, such as center, trained on the fitted rows."""
        factor = patsy.EvalFactor(self._rewrite(code))
        state: dict[str, Any] = {}
        used = columns_used([code], self.recipe.sample, self.namespace)
        environment = patsy.EvalEnvironment([self._names.scope()])
        fitted, inputs = (
            {self._names.rewrite(as_code(n)): operand(rows[n], self.recipe.sample[n]) for n in used}
            for rows in (self.recipe.sample, data)
        )
        try:
            with np.errstate(all="ignore"):
                for number in range(factor.memorize_passes_needed(state, environment)):
                    factor.memorize_chunk(state, number, fitted)
                    factor.memorize_finish(state, number)
                return np.full(len(data), np.asarray(factor.eval(state, inputs), dtype=float))
        except (patsy.PatsyError, ValueError, TypeError) as error:
            raise explain(code, error, self.recipe.sample, self._names.aliases) from error

    def total(self, codes: Sequence[str], data: pd.DataFrame, describe: Describe) -> Floats | None:
        """The sum of some expressions, such as the offsets; None if there are none."""
        parts = [self.finite(code, data, describe) for code in codes]
        return np.sum(parts, axis=0) if parts else None


def _are_flags(levels: tuple[Any, ...]) -> bool:
    """The levels 0 and 1 equal False and True, but another row may have a third."""
    return levels == (False, True) and all(isinstance(x, bool | np.bool_) for x in levels)


def written_term(term: patsy.Term) -> FormulaTerm:
    return tuple(factor.written for factor in term.factors)


def _stated_reference(code: str, run: Callable[[ast.AST], Any]) -> Any:
    """The argument of a Treatment(...) in the code; None if there is none."""
    for node in ast.walk(syntax(code)):
        if isinstance(node, ast.Call) and called(node) == "Treatment":
            given = [*node.args, *(option.value for option in node.keywords)]
            return run(given[0]) if given else None
    return None


def warn_of_unused_references(columns: Iterable[str]) -> None:
    """For columns of reference levels that were estimated like any other."""
    listed = names(columns)
    if listed:
        warn(
            f"The stated reference level has no effect in {listed}: without the rest of that term "
            "in the formula, each level gets its own coefficient. To measure them from the "
            "reference, add the rest on its own, as in 'x + C(year, Treatment(2000)):x'.",
            InferenceWarning,
        )
