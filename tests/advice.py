"""Cases that provoke an error, and then do what its message advises."""

import re
import warnings

import pytest

import migstats as ms

REFUSALS = (ValueError, TypeError, KeyError, AttributeError, OSError, NotImplementedError)


def case(phrase, call, wrong, *remedies):
    """``call(wrong)`` is refused with the phrase, and ``call`` accepts each of the remedies."""
    return pytest.param((phrase, call, wrong, remedies), id=phrase)


def option(phrase, call, wrong, *remedies):
    """The same for keyword arguments. Each remedy is added to the wrong ones."""
    return case(phrase, lambda given: call(**given), wrong, *(wrong | x for x in remedies))


def follow(advice):
    phrase, call, wrong, remedies = advice
    assert remedies
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MigstatsWarning)
        with pytest.raises(REFUSALS, match=re.escape(phrase)):
            call(wrong)
        warnings.simplefilter("error", ms.ConvergenceWarning)
        for remedy in remedies:
            call(remedy)


def changed(frame, column, value, rows=0):
    """A copy with a value replaced, by default in the first row."""
    frame = frame.astype({column: object if isinstance(value, str | None) else float})
    frame.loc[rows, column] = value
    return frame
