"""Numbers as people write them, and the marks that stand in for them."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from decimal import Decimal

import numpy as np

from .._support.errors import InputError
from ..numerics.arrays import Floats
from .sheet import as_text

# A sign, digits perhaps in groups, a power of ten, and a flag such as * or p (provisional).
_NUMBER = re.compile(
    r"(?P<sign>[-+−–(]?) ?"
    r"(?P<digits>\d{1,3}([ '’]\d{3})+([.,]\d+)?|\d{1,3}([.,]\d{2,3})+[.,]\d+|\d+[.,]?\d*|[.,]\d+)"
    r"(?P<power>[eE][-+]?\d+)?\)?"
    r"(?P<flag> ?([*†‡¹²³⁴-⁹]+|[beprsu]{1,2}|E|[(\[][a-zA-Z]{1,2}[)\]]|\[note \d+\])| \d\))?"
)
_UNAVAILABLE = re.compile(
    r"(\.+|…|:|·|•) ?[a-z]?|[*#/?†]+|[<≤] ?=? ?\d+|[(\[]?([xdcsfzunw]|n[./ ]*[adcr]\.?)[)\]]?|#n/a|"
    r"nan|<na>|null|none|k\. ?a\.|s\. ?o\.|supp(ressed)?|confidenti[ae]l|secret|missing|unknown|"
    r"not (available|applicable)|\[low\]",
    re.I,
)
# The marks by which offices hide a small count, as opposed to one that they do not have.
_SUPPRESSED = re.compile(
    r"[<≤] ?=? ?\d+|[(\[]?[xdcs][)\]]?|\*+|supp(ressed)?|confidenti[ae]l|secret|\[low\]", re.I
)
UNCALCULATED = "#UNCALCULATED"
_ERROR = re.compile(
    r"#(N/A|NAME\?|(REF|DIV/0|VALUE|NUM|NULL|SPILL|CALC)!|UNCALCULATED|GETTING_DATA)|Err:\d{3}"
)
# A blank or a dash may mean zero, or unknown.
_AMBIGUOUS = re.compile(r"[-–—−‐_]*")
# In 1.234 or 1,234 the mark may separate decimals or thousands.
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_OTHER = {".": ",", ",": "."}
# A mark such as 9999 or -1.5. With a leading zero it is a code, and 0.0 may differ from 0.
_NUMERIC_MARK = re.compile(r"0|-?([1-9]\d*(\.\d+)?|0\.\d*[1-9]\d*)")
# So many numbers that all have three decimals, beside whole ones, are no accident.
_CONVINCING = 20
# Files with these separators usually have a decimal point.
POINT_SEPARATORS = (",", "\t")


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(as_text(text)))


def is_ambiguous(text: str) -> bool:
    return bool(_AMBIGUOUS.fullmatch(text))


def is_suppressed(text: str) -> bool:
    return bool(_SUPPRESSED.fullmatch(text))


def is_error(text: str) -> bool:
    """Whether this is what a spreadsheet shows for a formula that has no result."""
    return bool(_ERROR.fullmatch(text))


def is_mark(text: str) -> bool:
    return is_ambiguous(text) or is_error(text) or bool(_UNAVAILABLE.fullmatch(text))


def is_number_or_mark(text: str) -> bool:
    return is_number(text) or is_mark(text)


def is_flagged(text: str) -> bool:
    found = _NUMBER.fullmatch(text)
    return bool(found and found["flag"])


def marked_numbers(marks: Iterable[str]) -> list[float]:
    """The values that marks stand for, however a file spells them: 9999 is 9999.0 too."""
    found = [float(x) for x in marks if _NUMERIC_MARK.fullmatch(x) and not _EITHER.fullmatch(x)]
    # In single precision, 99.9 is another number.
    return found + [float(np.float32(x)) for x in found if not x.is_integer()]


def _digits(values: Iterable[object]) -> Iterable[str]:
    for value in values:
        found = isinstance(value, str) and _NUMBER.fullmatch(as_text(value))
        if not found:
            continue
        digits = found["digits"]
        if found["power"] and _EITHER.fullmatch(digits):
            # In 1.234e5 the mark cannot separate thousands, and a fourth decimal shows it.
            digits += "0"
        yield digits


def proven_decimal(values: Iterable[object]) -> str | None:
    """The decimal mark, if some number can be read in only one way."""
    proofs: dict[str, str] = {}
    for digits in _digits(values):
        last = max(digits.rfind("."), digits.rfind(","))
        if last >= 0 and not _EITHER.fullmatch(digits):
            mark = digits[last]
            # A mark that comes twice separates thousands.
            decimal = _OTHER[mark] if digits.count(mark) > 1 else mark
            proofs.setdefault(decimal, digits)
    if len(proofs) > 1:
        raise InputError(
            f"The numbers {proofs['.']!r} and {proofs[',']!r} have different decimal marks. Write "
            "them all alike."
        )
    return next(iter(proofs), None)


def doubtful(values: Iterable[object]) -> list[str]:
    """The numbers that can be read in two ways."""
    return [digits for digits in _digits(values) if _EITHER.fullmatch(digits)]


def likely_decimal(values: Collection[object], separator: str) -> str | None:
    """The decimal mark of numbers such as 1.234, judged by the whole numbers beside them."""
    either = doubtful(values)
    marks = {digits[-4] for digits in either}
    if len(marks) != 1:
        return None
    mark = marks.pop()
    whole = [int(digits) for digits in _digits(values) if digits.isdecimal()]
    whole += [int(v) for v in values if isinstance(v, int | float) and v % 1 == 0 and v < 1000]
    if max(whole, default=0) >= 1000:
        # Thousands are not separated here, so the mark is a decimal one if it is the usual one.
        return "." if mark == "." and separator in POINT_SEPARATORS else None
    if mark == separator:
        return _OTHER[mark]
    # Three fixed decimals would show on whole numbers too; trimmed ones never end in 0.
    grouped = len(either) >= _CONVINCING or any(digits.endswith("0") for digits in either)
    # Semicolons go with a decimal comma.
    continental = mark == "." and separator == ";"
    if any(whole) and (grouped or continental):
        return _OTHER[mark]
    return None


def _value(value: object, decimal: str, valid: re.Pattern[str]) -> float:
    if not isinstance(value, str):
        return float(value) if isinstance(value, int | float | np.number | Decimal) else np.nan
    if value.isdecimal():
        return float(value)
    found = _NUMBER.fullmatch(as_text(value))
    if not found or not valid.fullmatch(found["digits"]):
        return np.nan
    digits = re.sub(f"[ '’{_OTHER[decimal]}]", "", found["digits"]).replace(",", ".")
    size = float(digits + (found["power"] or ""))
    return size if found["sign"] in ("", "+") else -size


def to_numbers(values: Iterable[object], decimal: str) -> Floats:
    """NaN for whatever is not a number with this decimal mark."""
    group = f"[ '’{_OTHER[decimal]}]"
    valid = re.compile(rf"(\d*|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})([{decimal}]\d*)?")
    return np.array([_value(value, decimal, valid) for value in values], dtype=float)


def plain_numbers(values: np.ndarray, decimal: str | None = None) -> Floats | None:
    """A short cut for many numbers that need no interpretation, apart from their decimal point."""
    if decimal == ",":
        return None
    try:
        text = "\n" + "\n".join(values)
        other_characters = text.encode().translate(None, b"-0123456789.e\n")
        if other_characters or re.search(r"\n-?0\d", text):
            return None
        return np.array([value or "nan" for value in values], dtype=object).astype(float)
    except (TypeError, ValueError):
        # Some value is not text, or is text such as "1-2" that Python does not take for a number.
        return None
