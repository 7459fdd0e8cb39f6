"""The Rogers-Castro model of migration by age."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property

import pandas as pd

from ..._support.errors import InputError
from ..._support.options import check_choice
from ...base.coefficients import reopened
from ...base.model import Model, assemble
from ...base.saving.archive import reads
from ...data import frames
from . import curve
from .estimation import estimate
from .profile import Limits, Profile, read_profile
from .results import RogersCastroResults, evaluate, give_warnings
from .saved import FIT, PROFILE


class RogersCastro(Model):
    """Rogers and Castro's model schedule of migration rates by age.

    Parameters
    ----------
    migrants : Series
        Migrants by single year of age or by age group; or their rates, with no population.
    population : Series, optional
        The people at risk, under the same labels.
    parameters : {7, 9, 11, 13}
        Seven describe children, young adults and a constant. Nine add a rise in old age, eleven
        a peak at retirement, and thirteen both.
    ages : mapping, optional
        The first age of a group and of the next, by label, as in ``{"85+": (85, 100)}``.

    Examples
    --------
    >>> import migstats as ms
    >>> data = ms.datasets.ages_simulated.load_pandas().profile
    >>> results = ms.RogersCastro(data["migrants"], data["population"]).fit()
    >>> list(results.params.index)
    ['a1', 'alpha1', 'a2', 'alpha2', 'mu2', 'lambda2', 'c']
    """

    _response_name = "migration rate"

    @frames.takes_frames()
    def __init__(
        self,
        migrants: pd.Series,
        population: pd.Series | None = None,
        parameters: int = 7,
        *,
        ages: Limits | None = None,
    ) -> None:
        check_choice("parameters", parameters, curve.FORMS)
        profile = read_profile(migrants, population, ages)
        if len(profile.rates) <= parameters:
            raise InputError(
                f"{parameters} parameters need more than {parameters} ages with data, and there "
                f"are {len(profile.rates)}. Use narrower groups or fewer parameters."
            )
        self._attach(profile, int(parameters))

    def _attach(self, profile: Profile, parameters: int) -> None:
        super().__init__()
        self._profile = profile
        self._size = parameters

    @cached_property
    def _param_names(self) -> list[str]:
        return curve.parameter_names(curve.FORMS[self._size])

    def fit(self, method: str = "poisson", cov_type: str = "quasi") -> RogersCastroResults:
        """Find the best schedule. No starting values are needed.

        Parameters
        ----------
        method : {"poisson", "ls"}
            Poisson likelihood of the migrants, or least squares on the rates.
        cov_type : {"quasi", "HC3"}
            Take each count's variance as one multiple of its mean, or from its own residual.

        Returns
        -------
        RogersCastroResults
        """
        check_choice("method", method, ("poisson", "ls"))
        check_choice("cov_type", cov_type, ("quasi", "HC3"))
        if method == "poisson" and not self._profile.counted:
            raise InputError("A Poisson fit needs population=. For rates alone, use method='ls'.")
        fit = estimate(self._profile, self._size, method, cov_type)
        results = RogersCastroResults(self, self._profile, fit)
        give_warnings(results)
        return results

    @staticmethod
    @frames.takes_frames()
    def schedule(
        params: Mapping[str, float] | pd.Series, ages: Iterable[Hashable] = range(101)
    ) -> pd.Series:
        """Evaluate the schedule with given parameters.

        Parameters
        ----------
        params : mapping or Series
            The 7, 9, 11 or 13 parameters, by name.
        ages : list
            Numbers, which are single ages, or groups such as ``"20-24"``.

        Returns
        -------
        Series
            The rate at each age, or its mean over the years of each group.
        """
        return evaluate(curve.read_parts(params), ages)

    @staticmethod
    @frames.takes_frames()
    def derived_measures(params: Mapping[str, float] | pd.Series) -> pd.Series:
        """Give the measures that describe a schedule with given parameters.

        Parameters
        ----------
        params : mapping or Series
            The 7, 9, 11 or 13 parameters, by name.

        Returns
        -------
        Series
        """
        parts = curve.read_parts(params)
        return pd.concat([curve.measures(parts), curve.turning_points(parts)])


@reads("rogers_castro")
def _read(
    record: dict[str, dict[str, object]], namespace: Mapping[str, object]
) -> RogersCastroResults:
    profile = PROFILE.read(record["profile"])
    fit = FIT.read(record["fit"])
    model = assemble(RogersCastro, profile, len(fit.params))
    return reopened(RogersCastroResults(model, profile, fit), record)
