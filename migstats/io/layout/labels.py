"""Making the labels of the two ends match, without merging different zones."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable
from functools import lru_cache

from ...data.labels import likeness
from .. import words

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
    lambda text: re.sub(r"(?<=[^\W\d]{2}) ?\d\d?([ ,]+\d\d?)*$", "", text),
    lambda text: re.sub(r"^\S*\d\S*[ :–-]+|\s*\(\w+\)$", "", text),
    lambda text: re.sub(r"^(\S*\d\S*)[ :–-].*", r"\1", text),
    lambda text: re.sub(r"^X(?=\d)", "", text),
)
# Such as "State - Assam" or "Otago Region". They go only if most labels of an end have them.
_KIND = re.compile(r"^[^\W\d]+( [^\W\d]+)?( [-–] |: )")


@lru_cache(maxsize=2**14)
def split_end(label: str) -> tuple[str, int | None]:
    """The zone and the end in a label such as "Yukon, province of origin" or "To Yukon"."""
    for cut in reversed(list(re.finditer(r", | [-–] |: | ?\(|_", label))):
        tail = label[cut.end() :]
        if cut.start() and len(words.plain(tail)) > 2 and (end := words.end_of(tail)) is not None:
            return label[: cut.start()].strip(), end
    found = _PREFIX.fullmatch(label)
    if found:
        return found[2], words.end_of(found[1])
    return label, None


def _without_symbols(label: str) -> str:
    return label if label.startswith("*") else _SYMBOLS.sub("", label)


def clean(labels: Iterable[str]) -> tuple[dict[str, str], int | None]:
    """Each label without its notes, and the end that most of the labels say they are."""
    split = {label: split_end(label) for label in labels if label}
    said = Counter(end for _, end in split.values() if end is not None).most_common(1)
    end = said[0][0] if said and said[0][1] >= max(2, len(split) / 4) else None
    # A few places do start with "De" or "To".
    if end is not None and said[0][1] < 0.7 * len(split) and not any("," in name for name in split):
        end = None
    bare = {
        label: _without_symbols(stem if end is not None and own == end else label)
        for label, (stem, own) in split.items()
    }
    stems = {name: _BRACKETS.sub("", name) for name in bare.values()}
    marked = Counter(stem for name, stem in stems.items() if stem != name)
    # Marks that tell zones apart, or that most zones have their own of, are part of the name.
    marks = {name[len(stem) :] for name, stem in stems.items()} - {""}
    codes = len(marks) > max(2, len(stems) / 2) or any(re.search(r"\(0\d\)$", x) for x in stems)
    kept = {name for name, stem in stems.items() if codes or marked[stem] > 1}
    return {"": "", **{k: name if name in kept else stems[name] for k, name in bare.items()}}, end


_likeness = lru_cache(maxsize=2**14)(likeness)


def _only(labels: Iterable[str], stem: Callable[[str], str] = str) -> dict[str, str]:
    """The labels that are alone in having their stem, by that stem."""
    keys = {label: _likeness(stem(label)) for label in labels}
    tally = Counter(keys.values())
    return {value: label for label, value in keys.items() if tally[value] == 1 and value}


def _without_kind(labels: set[str]) -> Callable[[str], str]:
    """Takes off a word that says what kind of place the labels are."""
    most = max(3, 0.7 * len(labels))
    if sum(bool(_KIND.match(x)) for x in labels) >= most:
        return lambda text: _KIND.sub("", text)
    tally = Counter(word for x in labels for word in set(x.split()))
    rest = {x: " ".join(word for word in x.split() if tally[word] < most) for x in labels}
    # "Age 1" is not the zone 1.
    return lambda text: text if rest[text].isdecimal() else rest[text]


def misspelling(first: list[str], second: list[str]) -> dict[str, str]:
    """The one label in which two lists differ, if by one letter inside a long word."""
    ends = [
        [x for x in dict.fromkeys(end) if not words.says(words.TOTAL, x)] for end in (first, second)
    ]
    differing = [(a, b) for a, b in zip(*ends, strict=False) if a != b]
    if len(ends[0]) != len(ends[1]) or len(ends[0]) < 5 or len(differing) != 1:
        return {}
    one, other = differing[0]
    at = [k for k, (a, b) in enumerate(zip(one, other, strict=False)) if a != b]
    if len(one) != len(other) or len(one) < 8 or len(at) != 1 or not 1 < at[0] < len(one) - 2:
        return {}
    return {other: one} if one[at[0] - 2 : at[0] + 3].isalpha() else {}


def reconcile(first: Iterable[str], second: Iterable[str]) -> dict[str, str]:
    """New names for labels that one end spells differently from the other."""
    ends = set(first) - {""}, set(second) - {""}
    renamed: dict[str, str] = {}
    loose = [ends[0] - ends[1], ends[1] - ends[0]]
    spelt = [_only(end) for end in ends] if all(loose) else []
    for k, stem in enumerate((*_STEMS, None)):
        for end in (1, 0):
            if not (loose[0] and loose[1]):
                return renamed
            targets = spelt[1 - end]
            for key, label in _only(ends[end], stem or _without_kind(ends[end])).items():
                if label in loose[end] and (target := targets.get(key, "")) in loose[1 - end]:
                    loose[end].remove(label)
                    loose[1 - end].remove(target)
                    # A spreadsheet drops the zero of 01, and never adds one.
                    fuller = k == 0 and label.isdecimal() and len(label) > len(target)
                    renamed |= {target: label} if fuller else {label: target}
    return renamed


def match_ends(first: list[str], second: list[str]) -> tuple[list[str], list[str]]:
    """Both lists, cleaned and spelt alike."""
    ends = [[*map(clean(labels)[0].__getitem__, labels)] for labels in (first, second)]
    renamed = reconcile(*ends)
    return [renamed.get(x, x) for x in ends[0]], [renamed.get(x, x) for x in ends[1]]


def wordiness(labels: Iterable[str]) -> float:
    """Higher for names than for codes."""
    scores = [sum(map(str.isalpha, x)) - 2 * sum(map(str.isdigit, x)) for x in labels]
    return sum(scores) / max(len(scores), 1)
