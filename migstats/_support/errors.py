"""The errors with which migstats refuses a job. Any other error is a fault of the program."""

from __future__ import annotations


class RefusalError(ValueError):
    """Either kind of refusal, for code that can go on without the refused part."""


class InputError(RefusalError):
    """The data or an argument cannot be used as given.

    The message names the column, zone or row at fault, and the remedy. It is a ``ValueError``.

    Examples
    --------
    >>> import migstats as ms
    >>> try:
    ...     ms.migration_indices([[0, -5], [3, 0]])
    ... except ms.InputError as error:
    ...     print(str(error)[:36])
    The flow is negative in cell (0, 1).
    """


class InputTypeError(InputError, TypeError):
    """An argument is the wrong kind of object, which Python reports as a ``TypeError``."""


class UnavailableError(InputError, NotImplementedError):
    """A member that statsmodels' users may expect has no meaning for this model."""


class LimitError(RefusalError):
    """The job is larger than the memory, or one of ``migstats.limits``, allows.

    It is raised before the work starts, and it is a ``ValueError``.

    Examples
    --------
    >>> import migstats as ms
    >>> issubclass(ms.LimitError, ValueError)
    True
    """
