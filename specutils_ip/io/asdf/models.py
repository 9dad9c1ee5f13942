"""The converters for the astropy models."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from asdf_astropy.converters.transform.core import TransformConverterBase, parameter_to_value
from astropy.modeling.fitting import Covariance, StandardDeviations
from astropy.utils.exceptions import AstropyUserWarning

from ...modeling import Convolved1D, EmpiricalIP1D, LocalContinuum1D, Template1D


class _ModelConverter(TransformConverterBase):
    """Also keeps what the base class drops silently, or says that it cannot."""

    def to_yaml_tree(self, model: Any, tag: str, ctx: Any) -> dict[str, Any]:
        node = super().to_yaml_tree(model, tag, ctx)
        # They belong to the class.
        node.pop("input_units_equivalencies", None)
        # All of them: a limit of zero counts, and so does a default limit that was lifted.
        node["bounds"] = {
            name: [None if limit is None else float(limit) for limit in limits]
            for name, limits in model.bounds.items()
        }
        # A compound's covariance is not stored, so these are all that survives of its errors.
        errors = {name: getattr(model, name).std for name in model.param_names}
        if errors := {name: float(error) for name, error in errors.items() if error is not None}:
            node["errors"] = errors
        if model.cov_matrix is not None:
            node["covariance"] = {
                "parameters": list(model.cov_matrix.param_names),
                "matrix": model.cov_matrix.cov_matrix.tolist(),
            }
        lost = [f"the tie on {name}" for name, tie in model.tied.items() if tie]
        lost += [name for name in ("meta", "eqcons", "ineqcons") if getattr(model, name)]
        if lost:
            message = f"{type(model).__name__} is written without {', '.join(lost)}, which ASDF cannot store."
            warnings.warn(message, AstropyUserWarning, stacklevel=2)
        return node

    def from_yaml_tree(self, node: dict[str, Any], tag: str, ctx: Any) -> Iterator[Any]:
        for model in super().from_yaml_tree(node, tag, ctx):
            if "covariance" in node:
                matrix, names = np.array(node["covariance"]["matrix"]), list(node["covariance"]["parameters"])
                model.cov_matrix, model.stds = Covariance(matrix, names), StandardDeviations(matrix, names)
            for name, error in node.get("errors", {}).items():
                getattr(model, name).std = error
            yield model

    @staticmethod
    def _parameters(model: Any) -> dict[str, Any]:
        return {name: parameter_to_value(getattr(model, name)) for name in model.param_names}


class EmpiricalIPConverter(_ModelConverter):
    """Stores an `~specutils_ip.EmpiricalIP1D`."""

    tags = ("asdf://specutils-ip/tags/empirical_ip-*",)
    types = (EmpiricalIP1D,)

    def to_yaml_tree_transform(self, model: Any, tag: str, ctx: Any) -> dict[str, Any]:
        node = {"profile": model.profile, **self._parameters(model)}
        if model.profile.unit is None and model.offset_unit is not None:
            node["offset_unit"] = model.offset_unit
        return node

    def from_yaml_tree_transform(self, node: dict[str, Any], tag: str, ctx: Any) -> Any:
        parameters = {name: node[name] for name in EmpiricalIP1D.param_names}
        return EmpiricalIP1D(node["profile"], **parameters, offset_unit=node.get("offset_unit"))


class ConvolvedConverter(_ModelConverter):
    """Stores a `~specutils_ip.Convolved1D` as its two models."""

    tags = ("asdf://specutils-ip/tags/convolved-*",)
    types = (Convolved1D,)

    def to_yaml_tree_transform(self, model: Any, tag: str, ctx: Any) -> dict[str, Any]:
        axis, flux = model.bare_units
        node = {"model": model.model, "ip": model.ip, "axis_unit": axis, "flux_unit": flux}
        node["ip_width"] = float(model.ip_width.value) if model.free_width else None
        return {key: value for key, value in node.items() if value is not None}

    def from_yaml_tree_transform(self, node: dict[str, Any], tag: str, ctx: Any) -> Any:
        model = Convolved1D(node["model"], node["ip"], free_width="ip_width" in node)
        if model.free_width:
            model.ip_width = node["ip_width"]
        model.bare_units = node.get("axis_unit"), node.get("flux_unit")
        return model


class LocalContinuumConverter(_ModelConverter):
    """Stores a `~specutils_ip.LocalContinuum1D`."""

    tags = ("asdf://specutils-ip/tags/local_continuum-*",)
    types = (LocalContinuum1D,)

    def to_yaml_tree_transform(self, model: Any, tag: str, ctx: Any) -> dict[str, Any]:
        coefficients = list(self._parameters(model).values())
        return {"centre": model.centre, "half_width": model.half_width, "coefficients": coefficients}

    def from_yaml_tree_transform(self, node: dict[str, Any], tag: str, ctx: Any) -> Any:
        coefficients = {f"c{k}": value for k, value in enumerate(node["coefficients"])}
        return LocalContinuum1D(node["centre"], node["half_width"], len(coefficients) - 1, **coefficients)


class TemplateConverter(_ModelConverter):
    """Stores a `~specutils_ip.Template1D`."""

    tags = ("asdf://specutils-ip/tags/template-*",)
    types = (Template1D,)

    def to_yaml_tree_transform(self, model: Any, tag: str, ctx: Any) -> dict[str, Any]:
        return {"wavelength": model.wavelength, "flux": model.flux, **self._parameters(model)}

    def from_yaml_tree_transform(self, node: dict[str, Any], tag: str, ctx: Any) -> Any:
        model = Template1D(node["wavelength"], np.asarray(node["flux"]), node["velocity"], node["amplitude"])
        # Only the flags that are set are stored, and the amplitude's is set by default.
        model.amplitude.fixed = False
        return model
