"""Bringing the tree of an earlier release's calibration into the present layout."""

import numpy as np

from .trees import Tree


def upgraded(tree: Tree, version: str) -> Tree:
    """Return a plain tree of that version as one of the newest."""
    if version == "1.0.0":
        tree = _from_first_release(tree)
    if version in ("1.0.0", "1.1.0"):
        # These had no choice of centre, whatever the source.
        tree = tree | {"settings": tree["settings"] | {"centre": "anderson-king"}}
    return tree


def _from_first_release(tree: Tree) -> Tree:
    """It knew only combs, had one array for a table, and one entry for all solutions."""
    new: Tree = {"velocity_profiles": [], **tree, "solutions": []}
    for name in ("lines", "missing_lines"):
        new[name] = tree[name] | {"columns": tree[name]["rows"]}
    if "solutions" in tree:
        no_steps = np.zeros((len(tree["orders"]), 0))
        new["solutions"] = [{"orders": tree["orders"], "steps": no_steps, **tree["solutions"]}]
    first = {"kind": "comb", **tree.get("comb", {})}
    if "comb" in tree:
        new["comb"] = first
    new["sources"] = [
        {"kind": "comb", "estimated": first.get("estimated", False)}
        | {name: exposure[name] for name in ("f0_GHz", "fr_GHz") if name in exposure}
        for exposure in tree["meta"].get("exposures", [])
    ] or [first]
    return new | {"exposure_sources": list(range(len(new["sources"])))}
