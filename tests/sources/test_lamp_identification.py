from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable

import specutils_ip as sip
from specutils_ip.air import vacuum_to_air
from specutils_ip.core.runner import Runner
from specutils_ip.simulate import Instrument
from specutils_ip.sources.lamp.features import Catalogue, Features
from specutils_ip.sources.lamp.mismatch import medium_notes
from specutils_ip.sources.lamp.survey import detect, identify

INSTRUMENT = Instrument(orders=(108, 107, 106, 105), n_pixels=2048, seams={})
PIXEL = np.arange(2048)
TRUE = {k: INSTRUMENT.wavelength(k, PIXEL).value for k in INSTRUMENT.orders}
LAMP = INSTRUMENT.lamp()


def found_in(frame):
    return detect(frame, {int(k): row for row, k in enumerate(frame.orders)}, sip.Lamp(), None, Runner())


@pytest.fixture(scope="module")
def detections():
    return found_in(INSTRUMENT.lamp_frame())


def bright(order):
    """Most of the faint lines are in no list."""
    return order.area > np.percentile(order.area, 70)


def scrambled(wavelength):
    return wavelength * np.random.default_rng(0).uniform(0.99, 1.01, wavelength.size)


def bent(approximate, seed):
    """Each order is off by a few pixels in its own way."""
    random = np.random.default_rng(seed)
    curves = {k: np.polynomial.Legendre(random.normal(0, [2.5, 1.5, 0.7])) for k in approximate}
    return {k: w + np.gradient(w) * curves[k](np.linspace(-1, 1, w.size)) for k, w in approximate.items()}


@pytest.mark.parametrize("lamp", [LAMP, sip.Lamp(LAMP.lines["wavelength"])], ids=["table", "bare"])
def test_lines_are_identified_from_a_solution_that_is_pixels_off(detections, lamp):
    survey = identify(detections, bent(TRUE, 1), lamp, Runner())
    miss = []
    for k, found in survey.detections.items():
        order, known = found.order, found.order.mode >= 0
        assert np.array_equal(order.centre, detections[k].order.centre)
        assert np.array_equal(known, np.isfinite(order.wavelength))
        assert np.allclose(
            lamp.lines["wavelength"].value[order.mode[known]], order.wavelength[known], atol=0.05
        )
        true = INSTRUMENT.pixel(k, np.where(known, order.wavelength, np.nan) * u.AA)
        miss += list((order.centre - true)[bright(order)])
    assert np.mean(np.isfinite(miss)) > 0.8
    assert np.nanpercentile(np.abs(miss), 97) < 1


def test_a_short_list_of_chosen_lines_is_enough(detections):
    whole = identify(detections, TRUE, LAMP, Runner()).detections.values()
    chosen = np.concatenate(
        [each.order.mode[bright(each.order) & (each.order.mode >= 0)][::4] for each in whole]
    )
    survey = identify(detections, TRUE, sip.Lamp(LAMP.lines[np.unique(chosen)]), Runner())
    found = np.concatenate([each.order.mode[each.order.mode >= 0] for each in survey.detections.values()])
    assert found.size == pytest.approx(chosen.size, abs=2)


def test_identified_lines_get_the_width_of_their_species(detections):
    order = identify(detections, TRUE, LAMP, Runner()).detections[106].order
    for species, fwhm in (("Th", 490), ("Ar", 1100)):
        assert order.width[order.species == species].min() == pytest.approx(fwhm / 2.355 / 820, rel=0.08)


def test_an_unresolved_doublet_is_one_wider_line():
    table = QTable({"wavelength": [5000.0, 5000.1, 5003] * u.AA, "intensity": [3.0, 1, 1]})
    features = Features.of(Catalogue.of(sip.Lamp(table).lines), 4990, 5010, per_pixel=0.1, fwhm=3)
    assert features.wavelength == pytest.approx([5000.025, 5003])
    assert features.spread == pytest.approx([3 / 16, 0])
    assert features.error[0] > 0 == features.error[1]


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        (lambda w: sip.Lamp(vacuum_to_air(w)), "list is in air"),
        (lambda w: sip.Lamp(w, medium="air"), "list is in vacuum"),
        (lambda w: sip.Lamp(w.value * u.nm), "10 times .* unit"),
        (lambda w: sip.Lamp(scrambled(w)), "wrong list for this lamp"),
        (lambda w: sip.Lamp(scrambled(w) * 3), "list runs from"),
    ],
)
def test_a_list_that_does_not_fit_is_refused_with_its_cause(detections, wrong, cause):
    with pytest.raises(sip.InputError, match=cause):
        identify(detections, TRUE, wrong(LAMP.lines["wavelength"]), Runner())


def test_an_offset_like_airs_is_questioned_where_it_is_only_a_few_pixels():
    assert "as air is from vacuum" in medium_notes(82e3, 40e3)[0]
    assert medium_notes(50e3, 40e3) == ()


@pytest.mark.parametrize(
    ("arc", "lists"),
    [
        ("magellan_mage", ["NIST_ThAr_vacuum.ascii"]),
        ("keck_nires", ["rousselot_list_v2.0.dat"]),
        ("shane_kast_red_600_7500", ["NeI_vacuum.ascii", "ArI_vacuum.ascii", "HgI_vacuum.ascii"]),
    ],
)
def test_real_arcs_are_identified_as_their_pipeline_has_them(real_data, arc, lists):
    frame, paths = (
        sip.Frame.read(real_data / f"lamps/{arc}.fits"),
        [real_data / "line_lists" / n for n in lists],
    )
    theirs, found = dict(zip(frame.orders.tolist(), frame.wavelength.value, strict=True)), found_in(frame)
    miss, lamp = [], sip.Lamp.read(*paths)
    for k, each in identify(found, bent(theirs, 2), lamp, Runner()).detections.items():
        at, step = (
            np.interp(each.order.centre, np.arange(v.size), v) for v in (theirs[k], np.gradient(theirs[k]))
        )
        miss += list(((each.order.wavelength - at) / step)[bright(each.order)])
    assert np.mean(np.isfinite(miss)) > 0.5
    assert np.nanpercentile(np.abs(miss), 95) < 0.6
    with pytest.raises(sip.InputError, match="list is in vacuum"):
        identify(found, theirs, sip.Lamp(lamp.lines, medium="air"), Runner())


def test_a_dark_order_does_not_spoil_the_others(detections):
    order = detections[107].order
    noise = replace(order, centre=np.sort(np.random.default_rng(0).uniform(0, 2047, order.centre.size)))
    survey = identify(detections | {107: replace(detections[107], order=noise)}, TRUE, LAMP, Runner())
    shares = {
        k: np.mean(found.order.mode[bright(found.order)] >= 0) for k, found in survey.detections.items()
    }
    assert shares.pop(107) < 0.25
    assert min(shares.values()) > 0.6


@pytest.mark.parametrize("velocity", [-1500.0, 1500.0])
def test_an_approximate_solution_that_is_too_red_has_a_positive_offset(detections, velocity):
    approximate = {k: true * (1 + velocity / 299792458) for k, true in TRUE.items()}
    # A peak's middle is not quite the simulator's centre.
    assert identify(detections, approximate, LAMP, Runner()).velocity == pytest.approx(velocity, abs=150)
