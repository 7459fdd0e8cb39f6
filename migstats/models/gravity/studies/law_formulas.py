"""The laws of spatial interaction as formulas."""

from __future__ import annotations

_MASS = "np.log(mass_destination)"
_A = "mass_origin + intervening"
# Each law's terms, and the term that only a model without destination effects needs.
LAWS = {
    "gravity_power": ("np.log({distance})", f"offset({_MASS})"),
    "gravity_exponential": ("{distance}", f"offset({_MASS})"),
    "stouffer": ("np.log(intervening + mass_destination)", _MASS),
    "schneider": (f"schneider(intervening, mass_destination) + offset({_MASS})", ""),
    "radiation": (f"offset({_MASS} - np.log({_A}) - np.log({_A} + mass_destination))", ""),
    "extended_radiation": (
        f"extended_radiation({_A}, mass_destination) "
        f"+ offset(np.log(np.log1p(mass_destination / ({_A}))))",
        "",
    ),
    "competing_destinations": ("np.log({distance}) + np.log(accessibility)", _MASS),
}
PROFILED = {"schneider": "gamma", "extended_radiation": "alpha"}
