"""Making the labels of the two ends match, without merging different zones.

``clean`` takes footnote marks and words such as "To" off one end's labels. ``reconcile`` then pairs
the labels that are left at one end only, by ever looser forms of them.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import lru_cache

from ...data import words
from ...data.labels import likeness

_SYMBOLS = re.compile(r"(?<=\S) ?([*†‡]+|[¹²³⁰⁴-⁹⁽⁾ᵃ-ᶻ][¹²³⁰⁴-⁹⁽⁾, ]*|\[note \d+\])$", re.I)
_BRACKETS = re.compile(r"(?<=\S)( ?[(\[]([1-9]\d?|[a-z])(, ?\w\w?)*[)\]])+$|(?<=[^\W\d]) ?\d[)/]$")
_PREFIX = re.compile(
    r"((?:moved? )?(?:from|to|von|nach|de|à|vers|desde|hacia|origin|dest(?:ination)?|departure|"
    r"arrival))(?: [-–] |[ :_]+)(.+)",
    re.I,
)
# Each takes a label to a form that the other end may have.
_STEMS: tuple[Callable[[str], str], ...] = (
    lambda text: text,
    # Without the numbers of footnotes: "Yukon 2, 3".
    lambda text: re.sub(r"(?<=[^\W\d]{2}) ?\d\d?([ ,]+\d\d?)*$", "", text),
    # Without its code: "01 Ain" or "Ain (FR01)".
    lambda text: re.sub(r"^\S*\d\S*[ :–-]+|\s*\(\w+\)$", "", text),
    # The code alone.
    lambda text: re.sub(r"^(\S*\d\S*)[ :–-].*", r"\1", text),
    # Without the X that R puts before a numeric header.
    lambda text: re.sub(r"^X(?=\d)", "", text),
)
# Such as "State - Assam" or "Otago Region". They go only if most labels of an end have them.
_KIND = re.compile(r"^[^\W\d]+( [^\W\d]+)?( [-–] |: )")
# The share of labels that counts as most. A few places do start with "De" or "To".
_MOST = 0.7
# Suffixes such as ", province of origin" are never part of a name, so fewer will do.
_SOME = 0.25
# In shorter lists or shorter names, one letter may well tell two places apart.
_LEAST_ZONES = 5
_LEAST_LETTERS = 8

_likeness = lru_cache(maxsize=2**14)(likeness)


@lru_cache(maxsize=2**14)
def split_end(label: str) -> tuple[str, int | None]:
    """The zone and the end in a label such as "Yukon, province of origin" or "To Yukon"."""
    for cut in reversed(list(re.finditer(r", | [-–] |: | ?\(|_", label))):
        tail = label[cut.end() :]
        # A tail of two letters is more likely a state, such as DE or IN.
        if cut.start() > 0 and len(words.plain(tail)) > 2:
            end = words.end_of(tail)
            if end is not None:
                return label[: cut.start()].strip(), end
    found = _PREFIX.fullmatch(label)
    if found:
        return found[2], words.end_of(found[1])
    return label, None


def _common_end(split: dict[str, tuple[str, int | None]]) -> int | None:
    tally = Counter(end for _, end in split.values() if end is not None)
    if not tally:
        return None
    end, count = tally.most_common(1)[0]
    share = _SOME if any("," in label for label in split) else _MOST
    return end if count >= max(2, share * len(split)) else None


def _without_symbols(label: str) -> str:
    return label if label.startswith("*") else _SYMBOLS.sub("", label)


def _without_brackets(labels: Iterable[str]) -> dict[str, str]:
    """Marks that tell zones apart, or that most zones have their own of, are part of the name."""
    stems = {label: _BRACKETS.sub("", label) for label in labels}
    marks = {label[len(stem) :] for label, stem in stems.items()} - {""}
    # No footnote is numbered (01).
    are_codes = len(marks) > max(2, len(stems) / 2) or any(re.search(r"\(0\d\)$", x) for x in stems)
    n_marked = Counter(stem for label, stem in stems.items() if stem != label)
    return {
        label: label if are_codes or n_marked[stem] > 1 else stem for label, stem in stems.items()
    }


def clean(labels: Iterable[str]) -> tuple[dict[str, str], int | None]:
    """Each label without its notes, and the end that most of the labels say they are."""
    split = {label: split_end(label) for label in labels if label}
    end = _common_end(split)
    bare = {}
    for label, (zone, own_end) in split.items():
        names_end = end is not None and own_end == end
        bare[label] = _without_symbols(zone if names_end else label)
    stems = _without_brackets(bare.values())
    return {"": ""} | {label: stems[name] for label, name in bare.items()}, end


def _by_unique_stem(labels: Iterable[str], stem: Callable[[str], str] = str) -> dict[str, str]:
    """The labels that are alone in having their stem, by that stem."""
    keys = {label: _likeness(stem(label)) for label in labels}
    tally = Counter(keys.values())
    return {key: label for label, key in keys.items() if key and tally[key] == 1}


def _without_kind(labels: set[str]) -> Callable[[str], str]:
    """Takes off a word that says what kind of place the labels are."""
    most = max(3, _MOST * len(labels))
    if sum(bool(_KIND.match(label)) for label in labels) >= most:
        return lambda text: _KIND.sub("", text)
    tally = Counter(word for label in labels for word in set(label.split()))

    def stem(label: str) -> str:
        rest = " ".join(word for word in label.split() if tally[word] < most)
        # "Age 1" is not the zone 1.
        return label if rest.isdecimal() else rest

    return stem


def _differ_by_inner_letter(one: str, other: str) -> bool:
    """Whether two long names differ in one letter, which has two more on either side."""
    if len(one) != len(other) or len(one) < _LEAST_LETTERS:
        return False
    places = [k for k, (a, b) in enumerate(zip(one, other, strict=True)) if a != b]
    if len(places) != 1:
        return False
    at = places[0]
    return 2 <= at < len(one) - 2 and one[at - 2 : at + 3].isalpha()


def misspelling(first: list[str], second: list[str]) -> dict[str, str]:
    """The first list's spelling of the one label in which the second differs by a letter."""
    first = [label for label in dict.fromkeys(first) if not words.says(words.TOTAL, label)]
    second = [label for label in dict.fromkeys(second) if not words.says(words.TOTAL, label)]
    if len(first) != len(second) or len(first) < _LEAST_ZONES:
        return {}
    differing = [(a, b) for a, b in zip(first, second, strict=True) if a != b]
    if len(differing) != 1:
        return {}
    one, other = differing[0]
    return {other: one} if _differ_by_inner_letter(one, other) else {}


def reconcile(first: Iterable[str], second: Iterable[str]) -> dict[str, str]:
    """New names for labels that one end spells differently from the other."""
    ends = (set(first) - {""}, set(second) - {""})
    unmatched = [ends[0] - ends[1], ends[1] - ends[0]]
    renamed: dict[str, str] = {}
    if not all(unmatched):
        return renamed
    as_spelt = [_by_unique_stem(labels) for labels in ends]
    # The last stem depends on the end's labels, and is made only if it is needed.
    for stem in (*_STEMS, None):
        for end in (1, 0):
            if not all(unmatched):
                return renamed
            for key, label in _by_unique_stem(ends[end], stem or _without_kind(ends[end])).items():
                target = as_spelt[1 - end].get(key, "")
                if label not in unmatched[end] or target not in unmatched[1 - end]:
                    continue
                unmatched[end].remove(label)
                unmatched[1 - end].remove(target)
                # A spreadsheet drops the zero of 01, and never adds one.
                if stem is _STEMS[0] and label.isdecimal() and len(label) > len(target):
                    renamed[target] = label
                else:
                    renamed[label] = target
    return renamed


def _cleaned(labels: list[str]) -> list[str]:
    tidy = clean(labels)[0]
    return [tidy[label] for label in labels]


def match_ends(first: list[str], second: list[str]) -> tuple[list[str], list[str]]:
    """Both lists, cleaned and spelt alike."""
    first = _cleaned(first)
    second = _cleaned(second)
    renamed = reconcile(first, second)
    return [renamed.get(x, x) for x in first], [renamed.get(x, x) for x in second]


def alike_labels(labels: Iterable[str]) -> list[list[str]]:
    """The sets of labels that differ only in capitals, accents or punctuation."""
    spellings = defaultdict(list)
    for label in labels:
        spellings[likeness(label)].append(label)
    return [alike for alike in spellings.values() if len(alike) > 1]


def wordiness(labels: Iterable[str]) -> float:
    """Higher for names than for codes. A digit outweighs a letter, so that FR10 is a code."""
    scores = [sum(map(str.isalpha, x)) - 2 * sum(map(str.isdigit, x)) for x in labels]
    return sum(scores) / max(len(scores), 1)
