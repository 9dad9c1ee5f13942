"""The converter for a profile."""

from typing import Any

import numpy as np
from asdf.extension import Converter

from ...profiles.profile import Profile


class ProfileConverter(Converter):
    """Stores a `~specutils_ip.Profile` as its samples."""

    tags = ("asdf://specutils-ip/tags/profile-*",)
    types = (Profile,)

    def to_yaml_tree(self, obj: Any, tag: str, ctx: Any) -> dict[str, Any]:
        node = {"offset": obj.grid, "value": obj.value, "error": obj.error, "unit": obj.unit}
        return {key: value for key, value in node.items() if value is not None}

    def from_yaml_tree(self, node: dict[str, Any], tag: str, ctx: Any) -> Any:
        # Profile copies the arrays, so it outlives the file.
        offset = np.asarray(node["offset"])
        return Profile(offset * node["unit"] if "unit" in node else offset, node["value"], node.get("error"))
