"""The code in the README and the manual runs, and prints what its page says."""

import re
import shlex
from pathlib import Path

import meshio
import numpy as np
import pytest
import scipy.io
from scipy.special import hankel1

import analyser
import kalscat as ks
from cases import error, ring
from kalscat._cli.main import main
from references.series import LayeredDisk

ROOT = Path(__file__).parents[1]
PAGES = sorted(str(p.relative_to(ROOT)) for p in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
NUMBER = re.compile(r"\d+\.?\d*")
ROD = LayeredDisk([0.04], [0.3 + 0.1j])


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)


def write_users_files(small):
    """The files that the pages tell their reader to bring."""
    ks.write_csv("data.csv", small[0])
    tx, rx = ring(10, 0.5), ring(16, 0.6)
    setup = ks.Setup(60, ks.PointSources(tx), ks.PointReceivers(rx))
    scattered = ROD.values(setup)
    incident = 0.25j * hankel1(0, setup.k * np.linalg.norm(tx[:, None] - rx, axis=2))
    for name, field in (("with", incident + scattered), ("without", incident)):
        ks.write_csv(f"{name}_object.csv", ks.Measurement(setup, (3 - 2j) * field.conj()))
    scipy.io.savemat("scan.mat", {"k": setup.k, "tx": tx, "rx": rx, "E": scattered.T})
    np.save("scan.npy", scattered)
    analyser.write_files()


CLAIMS = {
    "docs/files.md": lambda n: n["from_matlab"] == n["from_numpy"] == ks.load("scan.h5"),
    "docs/guides/error-bars.md": lambda n: n["covered"] > 0.9,
    "docs/guides/live-filter.md": lambda n: n["ranked"] < n["in_order"],
    "docs/guides/measured-data.md": lambda n: error(n["own"].q, n["own"].grid.sample(ROD)) < 0.45,
    "docs/guides/volumes.md": lambda n: np.allclose(
        meshio.read("volume.vtk").point_data["q"].ravel(), n["result"].q.real.T.ravel()
    ),
}


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=[pytest.mark.slow] * (p != "README.md")) for p in PAGES if blocks(p)],
)
def test_examples(page, small, request, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_users_files(small)
    for name in set(re.findall(r"\w{3,}\.exp", "".join(code for _, code in blocks(page)))):
        Path(name).symlink_to(request.getfixturevalue("fresnel") / name)
    names = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "python":
            capsys.readouterr()
            exec(compile(code, page, "exec"), names)
        elif language == "text":
            printed = capsys.readouterr().out
            assert NUMBER.sub("#", printed) == NUMBER.sub("#", code), printed
            found, stated = (np.array(NUMBER.findall(text), float) for text in (printed, code))
            np.testing.assert_allclose(found, stated, rtol=0.15)
        elif language == "csv":
            Path("table.csv").write_text(code)
            assert ks.read_csv("table.csv")[0].values.size == len(code.splitlines()) - 1
        elif language == "sh":
            for command in re.findall(r"^kalscat (?!.*--scheduler)(.*)", code, re.M):
                assert main(shlex.split(command, comments=True)) == 0
    assert page not in CLAIMS or CLAIMS[page](names)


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
