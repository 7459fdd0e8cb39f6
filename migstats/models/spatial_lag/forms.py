"""LeSage and Pace's nine forms: which of the three dependences are free."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support.options import check_choice
from ...numerics.arrays import Bools, Floats

RHO = ("rho_origin", "rho_destination", "rho_both")


@dataclass(frozen=True)
class Form:
    """Each free parameter moves the three ρ along one of the ``directions``."""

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
        slopes = np.array(self.directions, dtype=float).reshape(-1, 3).T
        if self.product:
            slopes[2] = -free[::-1]
        return slopes

    def rho(self, free: Floats) -> Floats:
        return np.append(free, -free.prod()) if self.product else self.jacobian(free) @ free

    def contains(self, other: Form) -> bool:
        """Whether a point of the other form, with nothing special about it, is one of ours."""
        rho = other.rho(np.array([0.31, 0.17, 0.07])[: other.size])
        free = rho[:2] if self.product else np.linalg.pinv(self.jacobian(rho)) @ rho
        return bool(np.allclose(self.rho(free), rho))


_O = (1, 0, 0)
_D = (0, 1, 0)
_W = (0, 0, 1)
# In the order of their numbers in the paper.
FORMS = {
    "none": Form("no dependence", ()),
    "destination": Form("rho_destination alone", (_D,)),
    "origin": Form("rho_origin alone", (_O,)),
    "both": Form("rho_both alone", (_W,)),
    "equal_ends": Form("rho_origin = rho_destination, rho_both = 0", ((1, 1, 0),)),
    "equal": Form("the three rho are equal", ((1, 1, 1),)),
    "additive": Form("rho_both = 0", (_O, _D)),
    "product": Form("rho_both = -rho_origin × rho_destination", (_O, _D), product=True),
    "full": Form("the three rho are free", (_O, _D, _W)),
}


def form_name(given: str | int) -> str:
    numbered: dict[str | int, str] = dict(enumerate(FORMS, 1))
    check_choice("form", given, [*FORMS, *numbered])
    return numbered.get(given, str(given))
