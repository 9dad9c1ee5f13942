"""Every use of astropy's and asdf's private names, which any release of theirs may change."""

from typing import Any


def has_units(model: Any) -> bool:
    """Whether any of a model's parameters has a unit."""
    return model._has_units


def supports_unit_fitting(model: Any) -> bool:
    """Whether `units_for_data` works on a model."""
    return model._supports_unit_fitting


def units_for_data(model: Any, x: Any, y: Any) -> dict[str, Any]:
    """Return the units that a simple model's parameters take in a fit to data in these units."""
    return model._parameter_units_for_data_units({model.inputs[0]: x}, {model.outputs[0]: y})


def set_units(model: Any, units: dict[str, Any]) -> None:
    """Give parameters, by name, another unit or `None`, and leave their values as they are."""
    for name, unit in units.items():
        getattr(model, name)._set_unit(unit, force=True)


def register_parameters(model: Any, constraints: dict[str, Any]) -> None:
    """Make astropy see the parameters that a model gained after its construction."""
    model._initialize_slices()
    model._initialize_constraints(constraints)


def format_repr(model: Any, *arguments: Any) -> str:
    """Return astropy's usual text for a model, with these arguments before the parameters."""
    return model._format_repr(arguments)


def use_only_extensions(config: Any, extensions: list[Any]) -> None:
    """Keep asdf from loading other extensions. Should it rename this attribute, it only becomes slower."""
    config._extensions = list(extensions)


def use_only_resources(config: Any, mappings: list[Any]) -> None:
    """Do the same for the mappings that hold schemas and manifests."""
    config._resource_mappings, config._resource_manager = list(mappings), None
