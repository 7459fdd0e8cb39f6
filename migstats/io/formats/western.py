"""Whether text is surely Western: other code pages put their own letters at the same bytes."""

from __future__ import annotations

import re

_CONSONANT = "[b-df-hj-np-tv-z]"
# Each letter where a Western language writes it. The first few are the same in the other pages.
_USUAL = re.compile(
    "|".join(
        [
            "[áäåéíóôöúüß\xa0’‘“”–—…°€†‡·]",
            r"à\b",
            r"(?<=ch)â|(?<=\bb)â(?=le\b)|â(?=nd?ia)",
            "ã(?=[oe])|õ(?=e)",
            rf"(?<={_CONSONANT})æ(?={_CONSONANT})",
            "ç(?=[aouãõ])",
            rf"(?<![aeo])è(?={_CONSONANT}{{1,2}}u?e|s\b)",
            r"ê(?=([mntv]|qu|ch|tr)es?\b|ts?\b|ncia)",
            "(?<=[aeiou])ë",
            r"\bî(?=les?\b)|(?<=n)î(?=mes)|(?<=[ao])î",
            "(?<=[aou])ï(?=[a-z])",
            "(?<=[aeiou])ñ(?=[aeiouáéíóú])",
            rf"(?<![aeiouáéíóú])ø(?={_CONSONANT})|(?<=[sd])ø\b",
            "(?<=[ao])ÿ",
            "(?<=o)û|œ(?=u)",
            r"(?<![a-z])[ºª¹³©](?![a-z])|(?<=\bn)º|²(?![a-z])",
            "(?<![a-z])«|»(?![a-z])",
        ]
    )
)


def doubtful_word(text: str) -> str | None:
    """A word of text read as cp1252 that no Western language would spell so, if there is one."""
    for word in dict.fromkeys(re.findall(r"[A-Za-z0-9\x80-\uffff]+", text)):
        if not word.isascii() and not _USUAL.sub("", word.lower()).isascii():
            return word
    return None
