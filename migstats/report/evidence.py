"""What the robust tests and the held-out scores say of the variants' terms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._support.messages import listed
from .._support.warnings import IdentificationWarning, ignoring
from ..base.evidence import affordable_draws, notes_on_tests, scores_panel, tests_panel
from ..models.loglinear.variants import VariantComparison
from ..tables import Table
from ..tables.panel import Columns, fixed, frame_panel, label
from .page import Page
from .wording import percent, terms_in_words

# Each variant with pair effects, and the same without them.
_WITHOUT_PAIRS = {13: 8, 14: 9, 15: 10, 16: 11, 17: 12}
_INDEPENDENCE = 8
_PAIR = "ij"
# A restricted variant and the full one.
_Step = tuple[int, int]


@dataclass(frozen=True)
class _Evidence:
    """``tests`` is indexed by step; ``scores`` by variant, with its terms and share explained."""

    tests: pd.DataFrame
    scores: pd.DataFrame

    def gain(self, step: _Step) -> float:
        """The share of the held-out deviance that the step removes."""
        before, after = self.scores.loc[list(step), "deviance"]
        return float(1 - after / before) if before > 0 else np.nan

    def backwards(self, richest: int) -> tuple[int, list[_Step]]:
        """The variant that backward selection ends at, and the steps that it took."""
        current = richest
        dropped: list[_Step] = []
        while True:
            into = self.tests[self.tests.index.get_level_values("full") == current]
            unsupported = into[~into["supported"].fillna(True)]
            # Origins and destinations always stay: the effects are told in their terms.
            unsupported = unsupported[~unsupported["term"].isin(["i", "j"])]
            if unsupported.empty:
                return current, dropped
            dropped.append(unsupported["pvalue"].idxmax())
            current = dropped[-1][0]

    def deciding_steps(self) -> tuple[int, list[_Step]]:
        """The variant that the data support, and for each term the step that decides it."""
        if 17 not in self.scores.index:
            return _INDEPENDENCE, [(5, 8), (2, 8)]
        chosen, dropped = self.backwards(17)
        into = [step for step in self.tests.index if step[1] == chosen]
        steps = {self.tests["term"][step]: step for step in [(13, 14), *into, *dropped]}
        if self.gain(steps[_PAIR]) < 0:
            chosen = _WITHOUT_PAIRS[chosen]
        return chosen, [steps[term] for term in (_PAIR, "t", "it", "jt")]


def _terms_table(evidence: _Evidence, steps: list[_Step]) -> pd.DataFrame:
    terms = evidence.tests.loc[steps].reset_index()
    explained = evidence.scores["explained"]
    return terms.assign(
        words=[terms_in_words(term) for term in terms["term"]],
        step=[f"{small} → {full}" for small, full in steps],
        verdict=terms["supported"].astype(object).map({True: "yes", False: "no"}).fillna("no test"),
        gain=[evidence.gain(step) for step in steps],
        added=[explained[full] - explained[small] for small, full in steps],
    )


def _with_gains(terms: pd.DataFrame) -> str:
    def phrase(words: str, gain: float) -> str:
        if np.isnan(gain):
            return f"“{words.lower()}”"
        change = f"{percent(abs(gain))} {'less' if gain >= 0 else 'more'}"
        return f"“{words.lower()}” ({change} error)"

    return listed(map(phrase, terms["words"], terms["gain"]))


def _on_pairs(terms: pd.DataFrame) -> str:
    gains = terms.loc[terms["term"] == _PAIR, "gain"].dropna()
    if gains.empty:
        return "The pairs' own affinities can be neither tested nor predicted from these flows."
    gain = gains.iloc[0]
    change = f"{'cut' if gain >= 0 else 'raise'} that error by {percent(abs(gain))}"
    return f"The pairs' own affinities have no valid test; they {change}."


def _finding(evidence: _Evidence, chosen: int, terms: pd.DataFrame) -> str:
    scores = evidence.scores
    supported = terms[terms["verdict"] == "yes"]
    unsupported = terms[terms["verdict"] == "no"]
    if supported.empty and unsupported.empty:
        if scores["deviance"].isna().all():
            return "The flows are too few or too even to tell the log-linear models apart."
        chosen = int(scores["deviance"].idxmin())
        sentences = ["The flows are too few for a valid test, so only prediction can judge."]
    else:
        sentences = [f"The data support {_with_gains(supported)}."] if len(supported) else []
        if len(unsupported):
            sentences.append(f"They do not clearly support {_with_gains(unsupported)}.")
        if not len(supported):
            sentences[0] = sentences[0].replace("They", "The data", 1)
        sentences += [
            "The error is that of predicting flows left out of the fit.",
            _on_pairs(terms),
        ]
    model = f"That points to variant {chosen} ({terms_in_words(scores['terms'][chosen]).lower()})"
    share = scores["explained"][chosen]
    if 17 not in scores.index and chosen == _INDEPENDENCE and not np.isnan(share):
        # One period cannot choose between this variant and that with pairs.
        rest = "the rest is chance and those affinities"
        return " ".join(
            [*sentences, f"Variant 8 explains {percent(share, 1)} of the variation; {rest}."]
        )
    explains = "" if np.isnan(share) else f", which explains {percent(share, 1)} of the variation"
    return " ".join([*sentences, f"{model}{explains}."])


def _in_percent(share: float) -> str:
    return fixed(1)(100 * share)


def evidence_on_terms(page: Page, variants: VariantComparison) -> None:
    tests = variants.robust_tests(affordable_draws(int(variants[_INDEPENDENCE].nobs)))
    # The table's caption says which variants have no score.
    with ignoring(IdentificationWarning):
        scores = variants.cross_validate().join(variants.table[["terms", "explained"]])
    evidence = _Evidence(tests.set_index(["restricted", "full"]), scores)
    chosen, steps = evidence.deciding_steps()
    terms = _terms_table(evidence, steps)
    found = _finding(evidence, chosen, terms)
    page.finding("Model", found)
    formats: Columns = {
        "words": ("Term", label),
        "step": ("Variants", label),
        "pvalue": ("Robust p", fixed(3)),
        "verdict": ("Supported", label),
        "gain": ("Cut in held-out error (%)", _in_percent),
        "added": ("More explained (points)", _in_percent),
    }
    page.table(
        "The evidence for each term",
        Table("", [frame_panel(terms, formats, stub=None)]),
        f"{found} The test allows for shocks that last for years, are shared by both directions "
        "and grow with the flow. A term that it does not support may still be real, but these "
        "flows cannot tell it from such shocks. A real term may fail to improve prediction, since "
        "its many effects are each estimated with error.",
    )
    worded = tests.assign(term=tests["term"].map(terms_in_words))
    page.table(
        f"The {len(tests)} tests of one term",
        Table("", [tests_panel(worded)], notes_on_tests(worded)),
        "Each row adds one term to a variant. The last rows count most: a term can look weak "
        "while a stronger one is missing.",
        folded=True,
    )
    page.table(
        "How well each variant predicts",
        Table(
            "", [scores_panel(scores.assign(terms=scores["terms"].map(terms_in_words)), "Variant")]
        ),
        "Each variant is refitted five times, without a fifth of the cells, and predicts those. "
        "The error is the mean deviance of a cell, and lower is better. CPC is the share of people "
        "that prediction and observation have in common. A blank variant has effects that the "
        "other cells do not give.",
        folded=True,
    )
