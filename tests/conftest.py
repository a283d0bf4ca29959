import os
from pathlib import Path
from unittest import mock

import hypothesis
import matplotlib
import pytest

import kalscat as ks
from cases import b1, far_setup, measure

matplotlib.use("agg")
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],  # It times the machine.
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="module", autouse=True)
def own_environment():
    """A Dask cluster sets variables for threads and malloc, which later processes would inherit."""
    with mock.patch.dict(os.environ):
        yield


@pytest.fixture(scope="session")
def fresnel():
    if "KALSCAT_FRESNEL_DIR" not in os.environ:
        pytest.skip("KALSCAT_FRESNEL_DIR does not name a folder with the Institut Fresnel files")
    return Path(os.environ["KALSCAT_FRESNEL_DIR"]).resolve()


@pytest.fixture(params=[ks.flm, ks.kfl, ks.ekf], ids=["flm", "kfl", "ekf"])
def driver(request):
    return request.param


@pytest.fixture(scope="session")
def small():
    """Data at two wavenumbers, and a grid to invert them on."""
    return [measure(b1, far_setup(k, 10, 14), 0.02, cells=70) for k in (2, 3)], ks.Grid.square(
        6, 24
    )


@pytest.fixture(scope="session")
def breast():
    if "KALSCAT_BREAST_DIR" not in os.environ:
        pytest.skip("KALSCAT_BREAST_DIR does not name a folder with the scans of breast phantoms")
    return Path(os.environ["KALSCAT_BREAST_DIR"]).resolve()


@pytest.fixture(scope="session")
def optical():
    if "KALSCAT_OPTICAL_DIR" not in os.environ:
        pytest.skip("KALSCAT_OPTICAL_DIR does not name a folder with the optical sinograms")
    return Path(os.environ["KALSCAT_OPTICAL_DIR"]).resolve()
