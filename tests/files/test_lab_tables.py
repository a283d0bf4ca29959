"""CSV tables as laboratories write them: units, other names, quotes and pipes."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest

import kalscat as ks
from kalscat._io import stream
from text_files import fresnel_lines, sample_data, write

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*not used. note$")
ANGLES = "source_deg,receiver_deg"
PLAIN = f"k,{ANGLES},re,im"


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (tmp_path / "t").write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
        (data,) = ks.read_csv(tmp_path / "t", **options)
        return data

    return read


@pytest.mark.parametrize("form", ["tx_{}_{}", "Tx {} ({})", "Source {} [{}]", "{}_src/{}"])
@pytest.mark.parametrize(
    ("unit", "metres"),
    [
        ("m", 1),
        ("CM", 1e-2),
        ("mm", 1e-3),
        ("µm", 1e-6),
        ("μm", 1e-6),
        ("nm", 1e-9),
        ("in", 0.0254),
    ],
)
def test_lengths_become_metres(read, form, unit, metres):
    x, y = (form.format(axis, unit) for axis in "xy")
    data = read(f"k (1/{unit}),{x},{y},rx_deg,re,im", "5,2,-3,0,1,2")
    np.testing.assert_allclose(data.setup.sources.points, [[2 * metres, -3 * metres]])
    assert data.setup.k == pytest.approx(5 / metres)
    assert data.setup._unit == "m"


@pytest.mark.parametrize(
    ("titles", "fields", "k"),
    [
        *((f"k{u}", "2", 2e3) for u in (" (rad/mm)", "_per_mm", " [mm⁻¹]", "/mm^-1", " (/mm)")),
        ("Wave number (rad/m)", "2", 2),
        ("f/THz,c (m/s)", "3,3e8", 2e4 * np.pi),
        ("FreqMHz,c (mm/µs)", "3,1.5", 4e3 * np.pi),
        ("Frequency in kHz,Speed [m s-1]", "3,1500", 4 * np.pi),
        ("f (㎓),c (cm/ns)", "3,30", 20 * np.pi),
        ("% k", "2", 2),
        ("k (in^-1)", "2.54", 100),
        ("k in 1/in", "2.54", 100),
    ],
)
def test_wavenumbers(read, titles, fields, k):
    assert read(f"{titles},{ANGLES},re,im", f"{fields},0,0,1,2").setup.k == pytest.approx(k)


def test_a_bare_speed_beside_millimetres_is_in_metres_per_second(read):
    rest = "tx_x_mm,tx_y_mm,rx_deg,re,im"
    given = read(f"f_mhz,{rest}", "3,9,0,0,1,2", wave_speed=1500)
    assert given.setup.k == pytest.approx(4e3 * np.pi)
    assert given.setup.sources == ks.PointSources([(0.009, 0)])
    with pytest.warns(UserWarning, match="taken to be in m/s"):
        assert read(f"f_mhz,c,{rest}", "3,1500,9,0,0,1,2") == given
    with pytest.raises(ValueError, match="does not look like m/s"):
        read(f"f_mhz,c,{rest}", "3,1.5,9,0,0,1,2")
    assert read(PLAIN, "1,0,0,1,2").setup._unit is None


@pytest.mark.parametrize(
    ("title", "field", "noise"),
    [
        *((title, 10, 0.5) for title in ("Noise (%)", "noise_pct", "noise/％", "% noise")),
        ("Noise level [dB]", -40, 0.01),
        ("noise", 10, 10),
    ],
)
def test_noise(read, title, field, noise):
    rows = [f"1,0,{i},{value},{field}" for i, value in enumerate(["1,0", "0,7", ","])]
    assert read(f"{PLAIN},{title}", *rows).noise == pytest.approx(noise)


@pytest.mark.parametrize(
    ("titles", "fields"),
    [
        ("Re(S21);Im(S21)", "0;-0.1"),
        ("S21 real;S21_imag", "0;-0.1"),
        ("Real part (mV);Imaginary part (V)", "0;-0.1"),
        ("Re(E) [mV/m];Im(E) [mV/m]", "0;-100"),
        ("amplitude (a.u.);phase (º)", "0.1;-90"),
        ("S21 (dB);S21 (deg)", "-20;-90"),
        ("dB(S21);ang(S21) [°]", "-20;270"),
        ("|S21|;arg(S21)/rad", f"0.1;{-np.pi / 2}"),
        ("re;im;Mag (dB);Phase (deg)", "0;-0.1;-20;-90"),
        *(("S21", z) for z in ("-0.1i", "(0-0.1j)", "0 - 0,1i", "0+-1E-1*I", "0 − j0.1")),
    ],
)
def test_values(read, titles, fields):
    data = read(f"k;tx_deg;rx_deg;{titles}", f"1;0;0;{fields}")
    assert data.values[0, 0] == pytest.approx(-0.1j)


def test_a_complex_column_may_have_real_and_missing_values(read):
    cells = ["1e-3+2e+1i", "4", "1-i", "", "NaN+NaNi"]
    data = read(f"k,{ANGLES},value", *(f"1,0,{i},{z}" for i, z in enumerate(cells)))
    np.testing.assert_array_equal(data.values[0], [0.001 + 20j, 4, 1 - 1j, np.nan, np.nan])


@pytest.mark.parametrize(
    "units", ["GHz,mm,°,deg,dB,deg", "[GHz],[mm],(deg),°,dB,°", "# GHz,mm,deg,deg,dB,deg"]
)
def test_a_row_of_units_and_antennas_by_radius(read, units):
    header = "Freq,Tx radius,Tx angle,Rx,S21,Phase"
    rows = ["3,200,90,0,-40,90", header, units, "3,200,180,0,-20,0"]
    data = read(header, units, *rows, wave_speed=3e8)
    assert data.setup.k == pytest.approx(20 * np.pi)
    np.testing.assert_allclose(data.setup.sources.points, [(0, 0.2), (-0.2, 0)], atol=1e-15)
    assert data.setup.receivers == ks.FarField([0])
    np.testing.assert_allclose(data.values[:, 0], [0.01j, 0.1])


def test_columns_that_change_nothing_are_checked_and_accepted(read):
    data = read("k,tx_x,tx_y,tx_r,tx_z,rx_z,rx_deg,pol,re,im", "1,3,4,5,2,2,0,TM,1,2")
    assert data == read("k,tx_x,tx_y,rx_deg,re,im", "1,3,4,0,1,2")


@pytest.mark.parametrize(
    "title",
    [
        *("Comment", "Time (s)", "Temp (°C)", "tx_name", "re_std", "angle_index", "note_gain"),
        *("Примечание", "wavelength (mm)", "Humidity (%)"),
    ],
)
def test_notes_are_ignored_with_a_warning(read, title):
    with pytest.warns(UserWarning, match="not used"):
        assert read(f"{PLAIN},{title}", "1,0,0,1,2,7").values[0, 0] == 1 + 2j


@pytest.mark.parametrize(
    "title",
    [
        *("radius", "R", "Distance", "z", "tx_z", "RxGain", "scale", "Polarization", "unit"),
        *("re_incident", "Total field", "amplitude", "SNR", "Standoff (mm)", "Loss [dB]", "type"),
        *("Шум (дБ)", "noise (ppm)", "noise (‰)", "noise_rel", "relative noise", "source_power"),
    ],
)
def test_a_column_that_could_matter_is_refused_by_name(read, title):
    with pytest.raises(ValueError, match=r"line \d") as refusal:
        read(f"{PLAIN},{title}", "1,0,0,1,2,7")
    assert title in str(refusal.value)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        *(([f"f ({u}),{ANGLES},re,im"], f"'{u}'") for u in ("ГГц", "兆赫", "rad/s", "mHz", "mm")),
        ([f"f,{ANGLES},re,im", "ГГц,,,,"], "'ГГц'"),
        ([f"f_ghz,{ANGLES},re,im", "MHz,,,,"], "another unit"),
        ([f"k,{ANGLES},mag (dBm),phase_deg"], "'dBm'"),
        ([f"k,{ANGLES},re (dB),im (dB)"], "'dB'"),
        ([f"k,{ANGLES},re (mV),im"], "'im' is ambiguous"),
        ([f"k,{ANGLES},Re(S21),Im(S11)"], "different quantities"),
        (["k,tx_x_mm,tx_y_mm,rx_deg,re,im"], "'k' is ambiguous"),
        (["k (1/mm),tx_x,tx_y,rx_deg,re,im"], "'tx_x' is ambiguous"),
        (["k (1/m),tx_x_mm,tx_y,rx_deg,re,im"], "'tx_y' is ambiguous"),
        ([f"{PLAIN},tx_x"], "needs both"),
        ([f"{PLAIN},tx_r", "1,0,0,1,2,3", "1,0,9,1,2,"], "line 3: 'tx_r' must be positive"),
        ([f"{PLAIN},noise_db", "1,0,0,0.1,0,0.5"], "lies above the values"),
        ([f"k,{ANGLES},mag_db,phase_deg", "1,0,0,1e9,0"], "too large"),
        ([f"k,{ANGLES},value", "1,0,0,0.5"], "no imaginary parts"),
        *(([f"k,{ANGLES},value", f'1,0,0,"{z}"'], "not a finite") for z in ("(1,2)", "1 2i", "1+")),
        ([f"{PLAIN},note", '1,0,0,1,2,"5 inch', '1,0,9,1,2,"ok"'], "line 2: a quote opens"),
        ([f"{PLAIN},note", '1,0,0,1,2,"a\n\n# b"', "1,0,9,1,x,"], "line 5: im is 'x'"),
    ],
)
def test_what_is_unknown_or_ambiguous_is_refused(read, lines, cause):
    with pytest.raises(ValueError, match=cause):
        read(*lines)


def test_quotes_follow_rfc_4180(read):
    header = 'note,k,"Source angle\r\n(deg)",receiver_deg,re,im'
    rows = ['"#2 cable",1,0,0,1,0', '# a 5" horn,"', '"# so, on",,,,,', '"a ""b""\n#c",1,0,9,2,0']
    np.testing.assert_array_equal(read('"Run 7', header, *rows).values, [[1, 2]])
    with pytest.warns(UserWarning, match="line 4: rows that start with #"):
        read(header, rows[0], "#2 cable,1,0,9,2,0")
    with pytest.warns(UserWarning, match="line 2: .* look like rows"):
        read(f"{PLAIN},note", '1,0,0,1,2,"', '1,0,9,1,2,"')


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_signs_in_units_survive_a_code_page_and_a_stray_byte(tmp_path, encoding):
    table = "k (1/µm),tx (°),rx (°),re,im\n2,180,0,1,2\n"
    (tmp_path / "t").write_bytes(b"# caf\xe9\n" + table.encode(encoding))
    (data,) = ks.read_csv(tmp_path / "t")
    assert data.setup == ks.Setup(2e6, ks.PlaneWaves([np.pi]), ks.FarField([0]))


def through_fifo(reader, path):
    fifo = path.with_name("fifo")
    os.mkfifo(fifo)
    writer = threading.Thread(target=fifo.write_bytes, args=[path.read_bytes()], daemon=True)
    writer.start()
    try:
        return reader(fifo)
    finally:
        writer.join()
        fifo.unlink()


def test_both_readers_take_a_pipe_up_to_the_limit(tmp_path, monkeypatch):
    ks.write_csv(tmp_path / "t", sample_data())
    assert through_fifo(ks.read_csv, tmp_path / "t") == sample_data()
    fresnel = write(tmp_path / "f", map(" ".join, fresnel_lines()[1]))
    assert through_fifo(ks.read_fresnel, fresnel) == ks.read_fresnel(fresnel)
    monkeypatch.setattr(stream, "LARGEST_FILE", 100)
    with pytest.raises(ks.TooLargeError):
        through_fifo(ks.read_csv, tmp_path / "t")


@pytest.mark.parametrize("save", [ks.write_csv, ks.save])
def test_the_command_takes_a_pipe(tmp_path, save):
    save(tmp_path / "t", sample_data())
    command = [sys.executable, "-m", "kalscat", "info", "/dev/stdin"]
    content = (tmp_path / "t").read_bytes()
    run = subprocess.run(command, input=content, capture_output=True, check=True)
    assert b"3 measurement(s)" in run.stdout
