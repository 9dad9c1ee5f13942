import sys

import astropy.units as u
import pytest

import specutils_ip as sip

NEON = [("NeI", 5854.1101, 500), ("NeI", 6404.018, 2000)]


def test_named_lists_are_joined_in_vacuum_with_species_and_intensities(cache_list):
    cache_list("NeI", NEON)
    cache_list("ArI", [("ArI", 6033.797, 70)])
    lines = sip.Lamp.named("NeI", "ArI", "NeI").lines
    assert lines["wavelength"].to_value(u.AA).tolist() == [5854.1101, 6033.797, 6404.018]
    assert lines["species"].tolist() == ["Ne I", "Ar I", "Ne I"]
    assert lines["intensity"].tolist() == [500, 70, 2000]
    assert sip.Lamp.named(["NeI", "ArI"]) == sip.Lamp(lines)


def test_the_list_in_air_is_converted(cache_list):
    cache_list("ThAr_XSHOOTER_VIS_air", [("ArI", 6965.431, 1)])
    lines = sip.Lamp.named("ThAr_XSHOOTER_VIS_air").lines
    assert lines["wavelength"].value == pytest.approx([6967.352], abs=2e-3)


@pytest.mark.parametrize(
    ("names", "cause"),
    [(["NeI", "HgI"], "HgI could not be fetched.*network"), (["Ne"], "is it NeI"), ([], "at least one")],
)
def test_no_list_is_silently_left_out(cache_list, names, cause):
    cache_list("NeI", NEON)
    with pytest.raises(sip.InputError, match=cause):
        sip.Lamp.named(*names)


def test_without_specreduce_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "specreduce.calibration_data", None)
    with pytest.raises(sip.InputError, match="lines extra"):
        sip.Lamp.named("NeI")


def test_species_stay_with_their_lines():
    wavelength = [6404.018, 5462.268] * u.AA
    assert sip.Lamp(wavelength, species="NeI").lines["species"].tolist() == ["Ne I", "Ne I"]
    assert sip.Lamp(wavelength, species=["NeI", "Hg I"]).lines["species"].tolist() == ["Hg I", "Ne I"]
    for lines, species in ((wavelength, ["NeI"] * 3), (wavelength, 5), (None, "NeI")):
        with pytest.raises(sip.InputError, match="species"):
            sip.Lamp(lines, species=species)
