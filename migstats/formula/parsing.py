"""Parsing formulas: patsy's language, with offsets, absorbed effects and special calls."""

from __future__ import annotations

import ast
import keyword
import re
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd
import patsy
import patsy.builtins

from .._support.errors import InputError, InputTypeError
from .._support.messages import names
from .stepwise import split_outside_brackets

# A term is the source text of each of its factors; () is the intercept.
FormulaTerm = tuple[str, ...]


RANDOM_EFFECTS = (
    "migstats fits no random effects, such as lme4's (1 | origin). Absorb fixed effects after a "
    "'|' outside any brackets, as in 'migrants ~ np.log(distance) | origin', and write a slope for "
    "each zone as C(origin):x."
)
# What to write for the functions of R's and fixest's formulas.
FROM_R = {
    "i": "For fixest's i(year, x, ref=2000), write 'x + C(year, Treatment(2000)):x'; for "
    "i(year, ref=2000), write C(year, Treatment(2000)).",
    "factor": "For R's factor(x), write C(x).",
    "relevel": "For R's relevel(x, 'a'), write C(x, Treatment('a')).",
    "poly": "For R's poly(x, 2), write 'x + I(x**2)'.",
    "ns": "For R's ns(x, df=3), write cr(x, df=3).",
    "s": "For a smooth term, write bs(x, df=5) or cr(x, df=5).",
    "cut": "For R's cut, write pd.cut(x, [0, 100, np.inf]).",
    "ifelse": "For R's ifelse, write np.where(condition, a, b).",
    "lag": "For a lag, write l(x) or l(x, 2).",
    "d": "For fixest's difference d(x), write I(x - l(x)).",
    **{name: f"Write np.{name}." for name in ("log", "log1p", "log10", "exp", "sqrt")},
    "asinh": "Write np.arcsinh.",
    **dict.fromkeys(("sw", "sw0", "csw", "csw0"), "Only migstats.fit_models takes stepwise terms."),
}


@dataclass(frozen=True)
class Formula:
    text: str
    response: str
    terms: tuple[FormulaTerm, ...]
    offsets: tuple[str, ...]
    absorbed: tuple[FormulaTerm, ...]
    calls: tuple[str, ...]

    @property
    def codes(self) -> list[str]:
        """Every expression, the response included."""
        factors = (code for term in self.terms for code in term)
        return [self.response, *factors, *self.offsets, *self.calls]


def syntax(code: str) -> ast.expr:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        raise InputError(
            f"Cannot read {code!r} in the formula. Write a column whose name has spaces or marks "
            "as Q('its name')."
        ) from None


def called(node: ast.AST) -> str | None:
    """The name of the plain function that the node calls, if it does."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def column_name(node: ast.AST) -> str | None:
    """The column that the node names bare, or with Q."""
    if isinstance(node, ast.Call) and called(node) == "Q" and len(node.args) == 1:
        value = node.args[0]
        return (
            value.value
            if isinstance(value, ast.Constant) and isinstance(value.value, str)
            else None
        )
    return node.id if isinstance(node, ast.Name) else None


def category_column(code: str) -> str | None:
    """The column of a factor that is a bare column or C(column, ...)."""
    node = syntax(code)
    if isinstance(node, ast.Call) and called(node) == "C" and node.args:
        node = node.args[0]
    return column_name(node)


def mentions(term: str, name: str | None) -> bool:
    """Whether a term, as patsy names it, reads the column of this name."""
    if name is None:
        return False
    return bool(re.search(rf"(?<![\w.]){re.escape(name)}(?!\w)", term))


def as_code(name: str) -> str:
    """A column's name as a formula must write it."""
    plain = name.isidentifier() and not keyword.iskeyword(name)
    return name if plain else f"Q({name!r})"


def column_or_code(given: object, data: pd.DataFrame, argument: str) -> str:
    if not isinstance(given, str):
        raise InputTypeError(
            f"{argument}= takes the name of a column, or an expression. Put the values in the data."
        )
    return as_code(given) if given in data.columns else given


def _terms(text: str) -> tuple[list[FormulaTerm], list[FormulaTerm]]:
    try:
        description = patsy.ModelDesc.from_formula(text)
    except patsy.PatsyError as error:
        raise InputError(f"Cannot read the formula: {error}") from None
    left, right = (
        [tuple(factor.code for factor in term.factors) for term in side]
        for side in (description.lhs_termlist, description.rhs_termlist)
    )
    return left, right


def parse(text: str, special: Collection[str] = ()) -> Formula:
    """Split a formula; calls to the ``special`` functions are set apart, as offsets are."""
    if not isinstance(text, str):
        raise InputTypeError("The formula must be text, such as 'migrants ~ origin + destination'.")
    main, *after = split_outside_brackets(" ".join(text.splitlines()), "|")
    if re.search(r"\(\s*[01]\s*(\+[^()|]*)?\|", main):
        raise InputError(RANDOM_EFFECTS)
    left, right = _terms(main)
    if len(left) != 1 or len(left[0]) != 1:
        raise InputError(f"The formula {text!r} needs one column of flows to the left of '~'.")
    if len(after) > 1 or (after and not after[0].strip()):
        raise InputError(
            "Write one '|', then the absorbed effects: '| origin + destination'. migstats fits no "
            "instruments."
        )
    terms = []
    offsets = []
    calls = []
    for term in right:
        marked = [code for code in term if called(syntax(code)) in ("offset", *special)]
        if not marked:
            terms.append(term)
            continue
        if len(term) > 1:
            raise InputError(f"{marked[0]} cannot be part of an interaction. Add it on its own.")
        node = syntax(term[0])
        assert isinstance(node, ast.Call)
        if called(node) != "offset":
            calls.append(term[0])
        elif len(node.args) == 1 and not node.keywords:
            offsets.append(ast.unparse(node.args[0]))
        else:
            raise InputError(f"{term[0]} must have one argument, as in offset(np.log(population)).")
    for name in ("offset", *special):
        if re.search(rf"-\s*{name}\s*\(", main):
            raise InputError(f"'- {name}(...)' removes nothing. Put the sign inside the brackets.")
    # fixest writes an interaction of effects with ^.
    absorbed = [term for part in after for term in _terms(part.replace("^", ":"))[1] if term]
    return Formula(text, left[0][0], tuple(terms), tuple(offsets), tuple(absorbed), tuple(calls))


def linear_constraint(labels: list[str], written: object) -> patsy.LinearConstraint:
    """Restrictions on the coefficients, from text such as "a = b" or from a matrix."""
    if not labels:
        raise InputError(
            "The model has no coefficient to test. Add a regressor, or compare models."
        )
    try:
        return patsy.DesignInfo(labels).linear_constraint(written)
    except patsy.PatsyError as error:
        raise InputError(f"{error}\nThe coefficients are {names(labels, 12)}.") from None
