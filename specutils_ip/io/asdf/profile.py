"""The converters for a profile and for a table of them."""

from typing import Any

import numpy as np
from asdf.extension import Converter

from ...profiles.profile import Profile
from ...profiles.table import ProfileTable


class ProfileConverter(Converter):
    """Stores a `~specutils_ip.Profile` as its samples."""

    tags = ("asdf://specutils-ip/tags/profile-*",)
    types = (Profile,)

    def to_yaml_tree(self, obj: Any, tag: str, ctx: Any) -> dict[str, Any]:
        node = {"offset": obj.grid, "value": obj.value, "error": obj.error, "unit": obj.unit}
        node["in_pixels"] = True if obj.in_pixels and obj.unit is None else None
        return {key: value for key, value in node.items() if value is not None}

    def from_yaml_tree(self, node: dict[str, Any], tag: str, ctx: Any) -> Any:
        # Profile copies the arrays, so it outlives the file.
        offset = np.asarray(node["offset"])
        offset = offset * node["unit"] if "unit" in node else offset
        return Profile(offset, node["value"], node.get("error"), node.get("in_pixels", False))


class ProfileTableConverter(Converter):
    """Stores a `~specutils_ip.ProfileTable` with its samples end to end, since small arrays are slow."""

    tags = ("asdf://specutils-ip/tags/profile_table-*",)
    types = (ProfileTable,)

    def to_yaml_tree(self, obj: Any, tag: str, ctx: Any) -> dict[str, Any]:
        profiles = obj.profiles
        node = {
            "wavelength": obj.wavelength,
            "samples": [profile.grid.size for profile in profiles],
            "offset": np.concatenate([profile.grid for profile in profiles]),
            "value": np.concatenate([profile.value for profile in profiles]),
        }
        if any(profile.error is not None for profile in profiles):
            errors = [each.grid * np.nan if each.error is None else each.error for each in profiles]
            node["error"] = np.concatenate(errors)
        if obj.unit is not None:
            node["unit"] = obj.unit
        elif profiles[0].in_pixels:
            node["in_pixels"] = True
        return node

    def from_yaml_tree(self, node: dict[str, Any], tag: str, ctx: Any) -> Any:
        offset, ends = np.asarray(node["offset"]), np.cumsum(node["samples"])[:-1]
        columns = (
            offset * node["unit"] if "unit" in node else offset,
            np.asarray(node["value"]),
            np.asarray(node.get("error", offset * np.nan)),
        )
        profiles = [
            Profile(x, value, None if np.isnan(error).all() else error, node.get("in_pixels", False))
            for x, value, error in zip(*(np.split(column, ends) for column in columns), strict=True)
        ]
        return ProfileTable(node["wavelength"], profiles)
