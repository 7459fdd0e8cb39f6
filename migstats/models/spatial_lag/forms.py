"""LeSage and Pace's nine forms: which of the three dependences are free."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support.options import check_choice
from ...numerics.arrays import Bools, Floats

RHO = ("rho_origin", "rho_destination", "rho_both")
# Free parameters that meet none of the forms' restrictions by chance.
_GENERIC_POINT = np.array([0.31, 0.17, 0.07])


@dataclass(frozen=True)
class Form:
    """Each free parameter moves the three ρ along one of the ``directions``.

    In the ``product`` form the two free parameters are the first two ρ, and the third is minus
    their product.
    """

    restriction: str
    directions: tuple[tuple[int, int, int], ...]
    product: bool = False

    @property
    def size(self) -> int:
        return len(self.directions)

    @property
    def shown(self) -> Bools:
        """The ρ that are not held at zero."""
        return np.asarray(self.jacobian(np.ones(self.size)).any(axis=1))

    def jacobian(self, free: Floats) -> Floats:
        """The derivatives of ρ, as (3, free parameters)."""
        slopes = np.array(self.directions, dtype=float).reshape(-1, len(RHO)).T
        if self.product:
            slopes[2] = -free[::-1]
        return slopes

    def rho(self, free: Floats) -> Floats:
        if self.product:
            return np.append(free, -free.prod())
        return self.jacobian(free) @ free

    def contains(self, other: Form) -> bool:
        """Whether a point of the other form, with nothing special about it, is one of ours."""
        rho = other.rho(_GENERIC_POINT[: other.size])
        free = rho[:2] if self.product else np.linalg.pinv(self.jacobian(rho)) @ rho
        return bool(np.allclose(self.rho(free), rho))


_ORIGIN = (1, 0, 0)
_DESTINATION = (0, 1, 0)
_BOTH = (0, 0, 1)
# In the order of their numbers in the paper.
FORMS = {
    "none": Form("no dependence", ()),
    "destination": Form("rho_destination alone", (_DESTINATION,)),
    "origin": Form("rho_origin alone", (_ORIGIN,)),
    "both": Form("rho_both alone", (_BOTH,)),
    "equal_ends": Form("rho_origin = rho_destination, rho_both = 0", ((1, 1, 0),)),
    "equal": Form("the three rho are equal", ((1, 1, 1),)),
    "additive": Form("rho_both = 0", (_ORIGIN, _DESTINATION)),
    "product": Form(
        "rho_both = -rho_origin × rho_destination", (_ORIGIN, _DESTINATION), product=True
    ),
    "full": Form("the three rho are free", (_ORIGIN, _DESTINATION, _BOTH)),
}


def form_name(given: str | int) -> str:
    numbered: dict[str | int, str] = dict(enumerate(FORMS, 1))
    check_choice("form", given, [*FORMS, *numbered])
    return numbered.get(given, str(given))
