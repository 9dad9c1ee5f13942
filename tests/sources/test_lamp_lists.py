import gzip
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.table import MaskedColumn, QTable, Table

import specutils_ip as sip
from specutils_ip.air import vacuum_to_air
from specutils_ip.simulate import Instrument
from specutils_ip.sources.lamp.species import intrinsic_widths

VACUUM = np.array([5001.2345, 5102.3456, 6203.4567])
AIR = vacuum_to_air(VACUUM * u.AA).value
NIST = """\
# Vacuum, 3000-11,000 Ang
#---------------------------------------------------------------
Spectrum |    Observed  |      Ritz     |  Rel. |   Aki   | Acc. |
#        |   Wavelength |   Wavelength  |  Int. | (s^-1)  |      |
#        |    Vac (Å)   |    Vac (Å)    |       |         |      |
#---------------------------------------------------------------
         |              |               |       |         |      |
Th I     |   5001.236   |   5001.23287  |   15  |         |      |
Ar II    |   5010.73146 |   5010.732    |  355h | 1.5e+07 | B    |
Ne I     |   5020.1131  |   5020.1147+  |   50  |         |      |
Th II    |   5030.2     |   5030.26     |    7* |         |      |
Th II    |   5030.2     |   5031.02     |    7* |         |      |
Ar I     |              |   5040.919    |       | 1.2e+05 | D+   |
"""


def rows(pattern, *columns):
    return "".join(pattern.format(*row) + "\n" for row in zip(*columns, strict=True))


def read(tmp_path, text, name="list.txt", **overrides):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return sip.Lamp.read(tmp_path / name, **overrides).lines


def test_a_nist_table_gives_the_better_of_its_two_wavelengths(tmp_path):
    lines = read(tmp_path, NIST)
    assert lines["wavelength"].value.tolist() == [5001.23287, 5010.73146, 5020.1131, 5030.2, 5040.919]
    assert lines["species"].tolist() == ["Th I", "Ar II", "Ne I", "Th II", "Ar I"]
    assert lines["intensity"][:4].tolist() == [15, 355, 50, 7]
    assert lines["uncertainty"][0] < lines["uncertainty"][2] < lines["uncertainty"][3]


@pytest.mark.parametrize(
    "text",
    [
        "wavelength_vac (nm),species\n" + rows("{:.6f},Th I", VACUUM / 10),
        "Air wavelength [Å];ion\n" + rows("{:.5f};ThI", AIR).replace(".", ","),
        "# Lines in air, in Angstroms\n" + rows("{:.5f} 12.0 Th I", AIR),
        "# vacuum microns\nion wave amplitude\n" + rows("Th I {:.9f} 3", VACUUM / 1e4),
        "# vacuum Angstroms\n| ion | wave | NIST | Source |\n" + rows("| ThI | {} | 1 | a.fits |", VACUUM),
        "element,sp_num,obs_wl_air(nm),unc_obs_wl,intens\n"
        + rows('Th,1,"=""{:.6f}""","=""0.001""",""', AIR / 10),
        rows("{:.5f} 0.001 {:.6f} 0.00002 30 5. Th I 15490 5", 1e8 / VACUUM, VACUUM / 10),
        "wavenumber species\n" + rows("{:.5f} ThI", 1e8 / VACUUM),
    ],
)
def test_each_layout_gives_vacuum_angstroms(tmp_path, text):
    lines = read(tmp_path, text)
    assert lines["wavelength"].to_value(u.AA) == pytest.approx(VACUUM, abs=2e-5)
    assert set(lines["species"]) == {"Th I"}


@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
def test_astropys_files_keep_their_units(tmp_path, suffix):
    columns = {"wavelength": AIR / 10 * u.nm, "uncertainty": [1.0, 2, 3] * u.pm, "species": ["Ar II"] * 3}
    QTable(columns, meta={"MEDIUM": "air"}).write(tmp_path / f"list.{suffix}")
    lines = sip.Lamp.read(tmp_path / f"list.{suffix}").lines
    assert lines["wavelength"].value == pytest.approx(VACUUM, abs=1e-8)
    assert lines["uncertainty"].value == pytest.approx([0.01, 0.02, 0.03])
    assert set(lines["species"]) == {"Ar II"}


def test_spaces_may_group_digits(tmp_path):
    lines = read(tmp_path, "wave_vac (AA);intensity\n5 001,25;1 200\n6 002,5;30\n")
    assert lines["wavelength"].value.tolist() == [5001.25, 6002.5]
    assert lines["intensity"].tolist() == [1200, 30]


def test_an_unknown_unit_or_medium_is_asked_for(tmp_path):
    with pytest.raises(sip.InputError, match=r"give unit=.*, and medium="):
        read(tmp_path, rows("{}", AIR))
    with pytest.raises(sip.InputError, match=r"which medium .*list\.txt.* give medium="):
        read(tmp_path, rows("{}", AIR), unit="Angstrom")
    lines = read(tmp_path, rows("{}", AIR), unit="A", medium="air", species="ArI")
    assert lines["wavelength"].value == pytest.approx(VACUUM, abs=1e-8)
    assert set(lines["species"]) == {"Ar I"}


def test_well_known_lines_settle_the_unit_and_the_medium(tmp_path):
    neon_in_air = [585.2488, 614.3063, 640.2248, 650.6528, 667.8276]
    assert read(tmp_path, rows("{}", neon_in_air))["wavelength"][0].value == pytest.approx(5854.110, abs=2e-3)


def test_several_files_are_joined_and_an_override_is_for_those_that_are_silent(tmp_path):
    (tmp_path / "nist.txt.gz").write_bytes(gzip.compress(NIST.encode()))
    (tmp_path / "bare.txt").write_text(rows("{}", vacuum_to_air([5001.2335, 6000] * u.AA).value))
    lines = sip.Lamp.read(tmp_path / "bare.txt", tmp_path / "nist.txt.gz", unit=u.AA, medium="air").lines
    assert len(lines) == 6
    assert lines["wavelength"].value[[0, -1]] == pytest.approx([5001.23287, 6000], abs=1e-7)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("wave_vac (nm),flux\n500.1,2\n50x.2,3\n500.3,3\n", "Line 3 .* '50x.2'"),
        ("wave_vac (nm),flux\n500.1,2\n500,2,3\n500.3,3\n", "Line 3 .* does not fit"),
        ("wave_vac (nm)\n500.1\n-500.2\n", "all positive"),
        ("only words\n", "no rows of numbers"),
    ],
)
def test_a_damaged_list_is_refused(tmp_path, text, cause):
    with pytest.raises(sip.InputError, match=cause):
        read(tmp_path, text)


def test_the_tables_of_specreduce_and_astroquery_work_as_they_come():
    specreduce = QTable(
        {"ion": ["NeI"] * 3, "wavelength": VACUUM * u.AA, "NIST": [1] * 3, "amplitude": [5, 6, 7]}
    )
    lines = sip.Lamp(specreduce).lines
    assert list(lines[1])[::2] == [VACUUM[1] * u.AA, 6]
    assert lines["species"][0] == "Ne I"
    astroquery = Table(
        {
            "Spectrum": ["Th I"] * 3,
            "Observed": MaskedColumn(np.round(AIR / 10, 3), mask=[0, 1, 0]),
            "Ritz": [f"{each / 10:.6f}" for each in AIR],
            "Transition": np.round(1e8 / VACUUM, 2),
            "Rel.": MaskedColumn(["500*", "", "20bl"], mask=[0, 1, 0]),
            "Ei           Ek": ["0.0 - 2.4"] * 3,
        }
    )
    lines = sip.Lamp(astroquery).lines
    assert lines["wavelength"].value == pytest.approx(VACUUM, abs=1e-5)
    assert lines["intensity"].tolist() == pytest.approx([500, np.nan, 20], nan_ok=True)


def test_a_lamp_is_a_value():
    given = AIR[::-1] * u.AA
    lamp = sip.Lamp(given, medium="air", width=1 * u.km / u.s)
    given[0] = lamp.lines["wavelength"][0] = 1 * u.AA
    assert lamp.lines["wavelength"].value == pytest.approx(VACUUM, abs=1e-8)
    assert {lamp, pickle.loads(pickle.dumps(lamp)), sip.Lamp(lamp.lines, width=lamp.width)} == {lamp}
    assert lamp != sip.Lamp(lamp.lines)
    with pytest.raises(AttributeError):
        lamp.width = None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"lines": VACUUM}, "give unit="),
        ({"lines": VACUUM * u.s}, "unit must be"),
        ({"lines": "list.txt"}, "Lamp.read"),
        ({"lines": {"pixel": [1, 2]}}, "No column .* 'pixel'"),
        ({"width": 490}, "velocity"),
        ({"lines": VACUUM * u.AA, "width": {"Th": 1 * u.km / u.s}}, "none of the species"),
    ],
)
def test_what_is_no_lamp_is_refused(arguments, cause):
    with pytest.raises(sip.InputError, match=cause):
        sip.Lamp(**arguments)


def test_widths_follow_the_mass_unless_they_are_given():
    species = np.array(["Th I", "Ar I", "Ar II", ""])
    assert intrinsic_widths(species, None) == pytest.approx([490, 1180, 1180, 490], rel=0.01)
    given = {"Ar": 1 * u.km / u.s, "Ar II": 2 * u.km / u.s}
    assert intrinsic_widths(species, given) == pytest.approx([490, 1000, 2000, 490])


@pytest.mark.parametrize(
    ("name", "wavelength", "species"),
    [
        ("NIST_ThAr_vacuum.ascii", 5003.4924, "Th I"),
        ("lovis_pepe_2007.txt", 5003.4924, "Th I"),
        ("redman_2014_table1.txt", 5003.4924, "Th I"),
        ("thar_UVES_MM090311.dat", 5003.4924, "Th I"),
        ("rousselot_list_v2.0.dat", 6138.239, "OH"),
        ("ArI_vacuum.ascii", 6890.074, "Ar I"),
        ("HgI_vacuum.ascii", 5462.2675, "Hg I"),
        ("NeI_vacuum.ascii", 5854.1101, "Ne I"),
        ("XeI_vacuum.ascii", 6431.932, "Xe I"),
    ],
)
def test_the_published_lists_are_read_with_no_help(real_data, name, wavelength, species):
    lines = sip.Lamp.read(real_data / "line_lists" / name).lines
    nearest = lines[np.argmin(np.abs(lines["wavelength"].value - wavelength))]
    assert nearest["wavelength"].value == pytest.approx(wavelength, abs=1e-3)
    assert nearest["species"] == species


def test_an_ecsv_list_that_declares_a_huge_array_is_refused_unread(tmp_path):
    path = tmp_path / "huge.ecsv"
    columns = "{name: wavelength, datatype: string, subtype: 'float64[9000,9000]'}"
    path.write_text(f"# %ECSV 1.0\n# ---\n# datatype:\n# - {columns}\nwavelength\n[5000.1]\n")
    with pytest.raises(sip.InputError, match="size limit"):
        sip.Lamp.read(path)


@pytest.mark.parametrize(
    "text",
    [
        f"wave_vac (AA),flux\n{VACUUM[0]},1\nwave_air (nm),flux\n" + rows("{:.7f},1", AIR[1:] / 10),
        f"# vacuum Angstroms\n{VACUUM[0]}\n# air\n" + rows("{:.6f}", AIR[1:]),
        f"# vacuum Angstroms\n{VACUUM[0]} 1\n# air leak\n" + rows("{} 1", VACUUM[1:]),
        "# vacuum Angstroms\n" + rows("{} {}", VACUUM, ["air line", "B2", "blend with ArI"]),
        "# vacuum Angstroms\n" + rows("{} {}", VACUUM, ["30", "H", "20 7"]),
        "wave_vac(AA) species\n" + rows("{} {}", VACUUM, ["blend", "Rather wide", "?"]),
        "wave_vac (AA),intensity\n" + rows("{},{}", VACUUM, ["3,blend", "B", "3,7"]),
        "peak_pixel,wave_vac (AA)\n" + rows("{},{}", [1.5, 20.5, 300.5], VACUUM),
    ],
)
def test_new_headers_letters_and_remarks_change_no_wavelength_and_are_no_species(tmp_path, text):
    lines = read(tmp_path, text)
    assert lines["wavelength"].value == pytest.approx(VACUUM, abs=2e-5)
    assert set(lines["species"]) == {""}


def test_irafs_species_are_understood(tmp_path):
    text = "# air Angstroms\n" + rows("{} {}", AIR, ["AII(70) blend with HeI", "NeI(3)", "blend AI(1)"])
    assert read(tmp_path, text)["species"].tolist() == ["Ar II", "Ne I", ""]


def test_pixels_are_neither_wavelengths_nor_intensities(tmp_path):
    wave, given = np.array([5001.1, 5100.2, 5350.3, 5500.4, 5900.5]), {"unit": "AA", "medium": "vacuum"}
    for columns in ((wave - 4990.3, wave), (wave, wave - 4990.3)):
        lines = read(tmp_path, rows("{:.1f} {:.1f}", *columns), **given)
        assert lines["wavelength"].value == pytest.approx(wave)
        assert np.isnan(lines["intensity"]).all()
    text = rows("{:.1f} {}", wave - 2000.3, wave)
    with pytest.raises(sip.InputError, match="such as 'pixel wavelength'"):
        read(tmp_path, text, **given)
    assert read(tmp_path, "pixel wavelength\n" + text, **given)["wavelength"].value == pytest.approx(wave)


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("wave,flux\n,4\n5001.5,1\nlost,weak\n5002.5,2\n", [2, 4]),
        ("5001.5 1\n30\n5002.5 2\n", [2]),
        ("N/A 3 NeI\nnan 4 NeI\n5001.5 1 NeI\n5002.5 2 NeI\n", [1, 2]),
        ("5001.5,1\n,30\n5002.5,2\n", [2]),
    ],
)
def test_a_row_without_a_wavelength_is_counted_and_named(tmp_path, caplog, text, numbers):
    lines = read(tmp_path, text, unit="AA", medium="vacuum")
    assert lines["wavelength"].value.tolist() == [5001.5, 5002.5]
    assert lines.meta["dropped"] == [f"line {n} of list.txt" for n in numbers]
    assert f"Left out {len(numbers)} row" in caplog.text


@pytest.mark.parametrize(("name", "written"), [("a_lines.dat", VACUUM), ("a_air_lines.dat", AIR)])
def test_pypeits_layout_gives_the_unit_and_the_medium(tmp_path, name, written):
    text = "| ion | wave | NIST | Instr | amplitude | Source |\n" + rows(
        "| CdI | {} | 1 | 0 | 9 | a |", written
    )
    assert read(tmp_path, text, name)["wavelength"].value == pytest.approx(VACUUM, abs=1e-6)


def test_a_table_is_in_the_medium_that_its_meta_states():
    lines = sip.Lamp(QTable({"wavelength": AIR * u.AA}, meta={"medium": "air"})).lines
    assert lines["wavelength"].value == pytest.approx(VACUUM, abs=1e-6)


@pytest.mark.parametrize("element", ["Ne", "Ar", "Hg", "Xe"])
def test_a_nist_table_of_one_species_shows_its_element_or_stays_unnamed(real_data, tmp_path, element):
    lines = read(tmp_path, (real_data / "line_lists" / f"{element}I_vacuum.ascii").read_text("utf-8"))
    assert set(lines["species"]) == {"" if element == "Xe" else element}


def test_a_guessed_width_is_warned_of_and_the_species_settles_it():
    instrument = Instrument(orders=(110,), n_pixels=1024, seams={})
    frame, lines = instrument.lamp_frame(), instrument.lamp().lines
    with pytest.warns(sip.CalibrationWarning, match="as narrow as thorium's"):
        sip.calibrate(frame, sip.Lamp(lines, species=""), workers=1)
    assert not any("thorium" in note for note in sip.calibrate(frame, sip.Lamp(lines), workers=1).notes)
