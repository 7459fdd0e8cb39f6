"""The coordinate systems in which x and y give a place on a plane or on the globe."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._support.errors import InputError

if TYPE_CHECKING:
    import pyproj

# The directions of axes that do not run along the ground.
_OFF_THE_GROUND = {"up", "down", "geocentricX", "geocentricY", "geocentricZ"}


def horizontal_part(crs: pyproj.CRS) -> pyproj.CRS:
    """Without the heights of a compound system, or the shift of datum that is bound to it."""
    while crs.is_bound or crs.sub_crs_list:
        crs = crs.source_crs if crs.is_bound else crs.sub_crs_list[0]  # type: ignore[assignment]
    return crs


def _is_length(unit: str | dict[str, Any] | None) -> bool:
    """PROJ's JSON gives the metre by its name, and spells out other units of length."""
    return unit["type"] == "LinearUnit" if isinstance(unit, dict) else unit == "metre"


def _is_plane_or_globe(crs: pyproj.CRS) -> bool:
    system = horizontal_part(crs).to_json_dict().get("coordinate_system", {})
    axes = system.get("axis", [])[:2]
    if len(axes) < 2 or any(axis["direction"] in _OFF_THE_GROUND for axis in axes):
        return False
    x_unit, y_unit = (axis.get("unit") for axis in axes)
    is_plane = system["subtype"] == "Cartesian" and _is_length(x_unit)
    return x_unit == y_unit and (is_plane or system["subtype"] == "ellipsoidal")


def check_system(crs: pyproj.CRS | None, what: str) -> None:
    """Refuse a system whose first two coordinates are no position on a map."""
    if crs is not None and not _is_plane_or_globe(crs):
        raise InputError(
            f"The coordinates of {what} are in {crs.name} ({crs.type_name}), whose x and y are "
            "neither longitude and latitude nor lengths on a plane. Convert them with "
            "to_crs(4326), or if the system is wrong, give the right one with "
            "set_crs(..., allow_override=True)."
        )


def refuse_radians(crs: pyproj.CRS, what: str) -> None:
    """pyproj takes and gives degrees for a system in radians, so every place would be moved."""
    if crs.is_geographic and crs.axis_info[0].unit_conversion_factor == 1:
        raise InputError(
            f"The coordinates of {what} are in radians, which cannot be measured. Multiply them "
            "by 180 / pi, and give a system in degrees with set_crs(..., allow_override=True)."
        )
