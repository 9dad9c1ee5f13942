"""No module uses another's private names, and one module holds all uses of other packages'."""

import ast
import inspect
from pathlib import Path

import asdf
import astropy.units as u
import pytest
from astropy.modeling.models import Gaussian1D

import specutils_ip
from specutils_ip.core import private_api

PACKAGE = Path(specutils_ip.__file__).parent
#: What each private name is looked up on.
OWNERS = {
    "_has_units": "model",
    "_supports_unit_fitting": "model",
    "_parameter_units_for_data_units": "model",
    "_initialize_slices": "model",
    "_initialize_constraints": "model",
    "_format_repr": "model",
    "_set_unit": "parameter",
    "_extensions": "config",
    "_resource_mappings": "config",
    "_resource_manager": "config",
}


def foreign_names(source):
    """The private names that a module imports, or looks up without defining them itself."""
    defined, used, imported = set(), set(), set()
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.Name(id=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(value=ast.Name(id="os"), attr="_exit"):
                pass  # Python documents it, despite its name.
            case ast.Attribute(attr=name):
                used.add(name)
            case ast.Call(
                func=ast.Name(id="getattr" | "setattr" | "hasattr"), args=[_, ast.Constant(value=name), *_]
            ):
                used.add(name)
            case ast.alias(name=name) | ast.ImportFrom(module=str(name)):
                imported.update(name.split("."))
    return {name for name in (used - defined) | imported if name[0] == "_" and not name.endswith("__")}


@pytest.mark.parametrize(
    "source",
    [
        "from .a import _x",
        "from a._x import b",
        "import a._x",
        "a._x()",
        "self.a._x = 1",
        "super()._x()",
        "self._x()",
        "getattr(a, '_x', None)",
    ],
)
def test_each_kind_of_use_is_noticed(source):
    assert foreign_names(source) == {"_x"}


def test_no_module_uses_the_private_names_of_another():
    found = {
        path.relative_to(PACKAGE).as_posix(): names
        for path in PACKAGE.rglob("*.py")
        if (names := foreign_names(path.read_text(encoding="utf-8")))
    }
    assert found == {"core/private_api.py": set(OWNERS)}


@pytest.mark.parametrize("name", OWNERS)
def test_astropy_and_asdf_still_have_the_private_name(name):
    model = Gaussian1D()
    owner = {"model": model, "parameter": model.mean, "config": asdf.get_config()}[OWNERS[name]]
    assert hasattr(owner, name), f"{type(owner).__name__}.{name} is gone: mend {private_api.__name__}."


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("_parameter_units_for_data_units", ({}, {})),
        ("_initialize_slices", ()),
        ("_initialize_constraints", ({},)),
        ("_format_repr", ([],)),
    ],
)
def test_a_private_method_still_takes_these_arguments(name, arguments):
    assert inspect.signature(getattr(Gaussian1D(), name)).bind(*arguments).args == arguments


def test_set_unit_still_leaves_the_value_alone():
    model = Gaussian1D(mean=5 * u.nm)
    private_api.set_units(model, {"mean": None})
    assert (model.mean.value, model.mean.unit) == (5, None)


def test_asdf_still_takes_its_extensions_from_that_attribute():
    with asdf.config_context() as config:
        private_api.use_only_extensions(config, [])
        assert config.extensions == []
