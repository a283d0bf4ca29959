"""The code in the README and the manual runs, recovers its objects and prints what it says."""

import contextlib
import re
from pathlib import Path

import meshio
import numpy as np
import pytest

import analyser
import kalscat as ks
import manual
from cases import b1, error
from manual import PAGES, ROD, ROOT
from references.series import LayeredDisk
from references.targets import TARGETS

GUIDES = [page for page in PAGES if page.startswith("docs/guides/")]
NEEDS_FRAMEWORKS = "docs/guides/learning.md"  # `tests/frameworks` runs it.
NUMBER = re.compile(r"\d+(?:\.\d+)?")
MOST_PICTURE_BYTES = 80_000

# The pages that show a FitWarning on purpose, and its text. Any other one fails.
WARNINGS = {
    "docs/guides/limited-aperture.md": "too few to fix the image",
    "docs/guides/live-filter.md": "the data moved further",
    "docs/guides/monitoring.md": "the data moved further",
    "docs/guides/own-antennas.md": "the fit is suspect",
}


def assert_close(image, truth, limit):
    """The limit must also be too tight for an image of half the contrast."""
    assert error(image, truth) < limit < error(image / 2, truth)


def assert_recovers(result, medium, limit):
    assert_close(result.q, result.grid.sample(medium), limit)


def readme(names):
    assert_recovers(names["result"], names["medium"], 0.1)


def command_line(names):
    result = ks.load("result.h5")
    assert_recovers(result, b1, 0.1)
    assert result.findings == {}


def files(names):
    assert names["from_matlab"] == names["from_numpy"] == ks.load("scan.h5")


def error_bars(names):
    assert_recovers(names["result"], names["medium"], 0.35)
    assert names["covered"] > 0.9


def equations(names):
    result, grid = names["result"], names["grid"]
    speed, density = grid.sample(names["speed"]) - 1500, grid.sample(names["density"]) - 1
    assert_close(result.maps["sound_speed"] - 1500, speed, 0.12)
    assert_close(result.maps["density"] / 1000 - 1, density, 0.25)
    assert error(names["plain"].maps["sound_speed"] - 1500, speed) > 0.4


def head_in_a_volume(names):
    truth = names["grid"].sample(names["head"](0.014)["permittivity"])
    assert_close(names["change"], truth - names["atlas"]["permittivity"], 0.35)


def limited_aperture(names):
    plain, default, positive, sharp = names["results"].values()
    assert error(plain.q, names["truth"]) < 0.6
    for result, limit in ((default, 0.25), (positive, 0.25), (sharp, 0.17)):
        assert_recovers(result, names["medium"], limit)
    assert [r.success for r in (plain, default, positive, sharp)] == [False, False, True, True]


def live_filter(names):
    assert_recovers(names["moving"], names["medium"], 0.42)
    assert names["moving"].findings == {}
    assert names["surprises"] > 3
    assert names["ranked"] < names["in_order"]


def monitoring(names):
    truth = names["bleed"](names["grid"], 0.012)
    saved = ks.load("frames/filter.h5").maps["permittivity"] - names["atlas"]["permittivity"]
    for change in (names["change"], saved):
        assert change[truth > 10].mean() == pytest.approx(20, rel=0.3)
    assert np.mean((abs(names["change"] - truth) < 1.96 * names["std"])[truth > 10]) > 0.8


def measured_data(names):
    assert_recovers(names["result"], TARGETS["FoamDielExtTM.exp"][1], 0.15)
    assert_recovers(names["own"], ROD, 0.15)


def microscope(names):
    assert_recovers(names["result"], names["beads"], 0.35)


def scanner(names):
    assert_recovers(names["result"], names["rod"], 0.2)
    assert names["result"].success


def ultrasound_ring(names):
    assert_close(names["found"] - 1500, names["grid"].sample(names["speed"]) - 1500, 0.1)
    assert "travel times" in names["result"].message


def network_analyser(names):
    result, bath, disk = names["result"], analyser.BATH, analyser.DISK
    inside, highest = result.grid.sample(LayeredDisk([0.03], [1])).real, max(analyser.FREQUENCIES)
    contrast = (disk.wavenumber(highest) / bath.wavenumber(highest)) ** 2 - 1
    assert_close(result.q, contrast * inside, 0.1)
    for name, values in result.maps.items():
        outer, inner = getattr(bath, name), getattr(disk, name)
        assert_close(values - outer, (inner - outer) * inside, 0.12)


def own_antennas(names):
    assert_recovers(names["results"]["pattern"], names["medium"], 0.1)


def own_priors(names):
    plain, *others = names["results"].values()
    for result in others:
        assert_recovers(result, names["medium"], 0.8 * error(plain.q, names["truth"]))


def sinograms(names):
    assert_recovers(names["result"], names["contrast"], 0.1)


def strong_scatterers(names):
    assert_recovers(names["result"], names["austria"], 0.17)


def volumes(names):
    assert_recovers(names["result"], names["medium"], 0.1)
    written = meshio.read("volume.vtk").point_data["q"]
    np.testing.assert_allclose(written.ravel(), names["result"].q.T.ravel(), atol=1e-7)


# What must hold of the variables and the files that a page leaves.
CLAIMS = {
    "README.md": readme,
    "docs/command-line.md": command_line,
    "docs/files.md": files,
    "docs/guides/equations.md": equations,
    "docs/guides/error-bars.md": error_bars,
    "docs/guides/head-in-a-volume.md": head_in_a_volume,
    "docs/guides/limited-aperture.md": limited_aperture,
    "docs/guides/live-filter.md": live_filter,
    "docs/guides/measured-data.md": measured_data,
    "docs/guides/microscope.md": microscope,
    "docs/guides/monitoring.md": monitoring,
    "docs/guides/network-analyser.md": network_analyser,
    "docs/guides/own-antennas.md": own_antennas,
    "docs/guides/own-priors.md": own_priors,
    "docs/guides/scanner.md": scanner,
    "docs/guides/sinograms.md": sinograms,
    "docs/guides/strong-scatterers.md": strong_scatterers,
    "docs/guides/ultrasound-ring.md": ultrasound_ring,
    "docs/guides/volumes.md": volumes,
}


def agrees(printed, stated):
    """The words are the same, and each number is within 5 % or one unit of its last digit."""
    if NUMBER.sub("#", printed) != NUMBER.sub("#", stated):
        return False
    for found, number in zip(NUMBER.findall(printed), NUMBER.findall(stated), strict=True):
        unit = 10.0 ** -len(number.partition(".")[2])
        if abs(float(found) - float(number)) > max(0.05 * float(number), 1.001 * unit):
            return False
    return True


@pytest.mark.filterwarnings("error::kalscat.FitWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page != "README.md"))
        for page in PAGES
        if manual.blocks(page) and page != NEEDS_FRAMEWORKS
    ],
)
def test_examples(page, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fresnel = request.getfixturevalue("fresnel") if manual.fresnel_files(page) else None
    with pytest.warns(ks.FitWarning) if page in WARNINGS else contextlib.nullcontext([]) as caught:
        names, outputs = manual.run(page, fresnel)
    assert all(WARNINGS[page] in str(w.message) for w in caught if w.category is ks.FitWarning)
    if page in CLAIMS:
        CLAIMS[page](names)
    assert_prints_and_draws(page, outputs)


def assert_prints_and_draws(page, outputs):
    for printed, stated in outputs:
        assert agrees(printed, stated), f"the page prints\n{printed}but says\n{stated}"
    for picture in manual.drawn_pictures(page):
        assert Path(picture.name).exists()


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("error 0.13 in 6 of 28.00", True),
        ("error 0.14 in 7 of 29.30", True),
        ("error 0.15 in 6 of 28.00", False),
        ("error 0.13 in 8 of 28.00", False),
        ("error 0.13 in 6 of 29.50", False),
        ("error -0.13 in 6 of 28.00", False),
        ("error nan in 6 of 28.00", False),
    ],
)
def test_printed_numbers_are_compared_tightly(printed, expected):
    assert agrees(printed, "error 0.13 in 6 of 28.00") == expected


def test_each_page_that_reconstructs_has_a_claim():
    runs = re.compile(
        r"ks\.(flm|kfl|ekf|ExtendedKalmanFilter)\(|^kalscat invert (?!.*--scheduler)", re.M
    )
    for page in PAGES:
        code = [code for language, code in manual.blocks(page) if language in ("python", "sh")]
        assert page in CLAIMS or not runs.search("".join(code)), page


@pytest.mark.parametrize("page", ["README.md", *GUIDES])
def test_the_page_embeds_a_picture_that_its_code_writes(page):
    """`test_examples` checks that the code does write the files that it names."""
    drawn = manual.drawn_pictures(page)
    assert drawn
    assert max(path.stat().st_size for path in drawn) < MOST_PICTURE_BYTES


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in ks.__all__ if f"`{name}" not in reference] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```", "", (ROOT / page).read_text("utf-8"), flags=re.S)
    for file, anchor in re.findall(r"\]\((?!http)([^#)]*)#?([^)]*)\)", text):
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
