"""A run that ends in a wrong minimum finds a better start, or says that it found none."""

import pickle

import numpy as np
import pytest

import kalscat as ks
from cases import at_centres, austria, austria_data, b1, error, far_setup, measure, with_noise
from kalscat import _core
from kalscat._cli.main import main
from kalscat._multistart import search
from references.series import LayeredDisk
from references.targets import TARGETS

GRID, SMALL = ks.Grid.square(2, 64), ks.Grid.square(2, 32)
POSITIVE = {"real": True, "bounds": (0, None)}
SETUP = far_setup(6, 16, 24)
DISK = LayeredDisk([0.6], [2.2], (0.1, -0.15))  # adds a phase of 1.8π


def of(disk, setup=SETUP):
    return with_noise(setup, disk.values(setup), 0.02, known=False)


def assert_rescued(result, medium, limit=0.3):
    assert (result.success, result.restarted, result.findings) == (True, True, {})
    assert "restart" in result.message
    assert error(result.q, result.grid.sample(medium)) < limit


@pytest.fixture(scope="module")
def unbroken():
    return ks.flm(of(DISK), SMALL, **POSITIVE)


@pytest.fixture
def on_relax(monkeypatch):
    """Installs a function that runs before each call of the search's inner loop."""

    def install(action):
        monkeypatch.undo()
        relax = _core.relax
        monkeypatch.setattr(_core, "relax", lambda **given: (action(), relax(**given))[1])

    return install


@pytest.mark.parametrize(
    ("permittivity", "turn", "shift"),
    [(2.5, 0, 0), (2.5, 4, 0.1j), (3, 0, 0), (3, 0.7, 0.05 - 0.08j), (4.5, 2.5, -0.1 + 0.05j)],
)
@pytest.mark.slow
def test_the_austria_profile(permittivity, turn, shift):
    medium = austria(permittivity - 1, turn, shift)
    assert_rescued(ks.flm(austria_data(medium), GRID, **POSITIVE), medium)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("fault", ["stated noise", "unstated noise", "few pairs"])
@pytest.mark.slow
def test_the_better_of_two_measurements_with_one_setup_is_searched(fault, order):
    values = DISK.values(SETUP)
    if fault == "few pairs":
        values = np.where(np.arange(16)[:, None] < 2, values, np.nan)
    poor = with_noise(
        SETUP, values, 0.02 if fault == "few pairs" else 0.6, fault == "stated noise", 1
    )
    assert_rescued(ks.flm([poor, of(DISK)][::order], SMALL, **POSITIVE), DISK)


@pytest.mark.slow
def test_each_driver_restarts(driver):
    assert_rescued(driver(of(DISK), SMALL, **POSITIVE), DISK)


@pytest.mark.parametrize(
    ("disk", "options"),
    [
        (DISK, {}),
        (DISK, {"real": True}),
        (LayeredDisk([0.6], [2.2 + 0.3j], (0.1, -0.15)), {}),
        (DISK, POSITIVE | {"support": np.hypot(SMALL.x[:, None], SMALL.y) < 0.95}),
    ],
    ids=["nothing known", "real", "absorbing", "support"],
)
@pytest.mark.slow
def test_with_other_knowledge_of_the_medium(disk, options):
    result = ks.flm(of(disk), SMALL, **options)
    assert_rescued(result, disk)
    assert not result.q[~options.get("support", np.ones(SMALL.shape, bool))].any()


@pytest.mark.parametrize(
    ("k", "disk"),
    [(6.63, LayeredDisk([0.7344], [2.54])), (5.63, LayeredDisk([0.6387], [3.7]))],
    ids=["one wave passes unscattered", "a fainter medium in a moat fits too"],
)
@pytest.mark.slow
def test_disks_that_mislead(k, disk):
    assert_rescued(ks.flm(of(disk, far_setup(k, 32)), ks.Grid.square(4, 64), real=True), disk)


@pytest.mark.parametrize(
    ("k", "disk"), [(5, LayeredDisk([0.7], [4 + 1j])), (5.6, LayeredDisk([0.64], [3.7 + 1j]))]
)
@pytest.mark.slow
def test_a_thin_medium_does_not_pass_for_a_dense_one_that_absorbs(k, disk):
    assert_rescued(ks.flm(of(disk, far_setup(k, 32)), ks.Grid.square(4, 64)), disk)


def oval_data(k, axes, q, hole, level):
    def oval(x, y):
        radius = np.hypot(x / axes[0], y / axes[1])
        return q * ((radius >= hole) & (radius < 1))

    return oval, measure(oval, far_setup(k, 32), level, known=False, cells=60, width=2.4 * axes[0])


@pytest.mark.parametrize(
    "case",
    [(5, (0.7, 0.7), 3 + 2.3j, 0, 0.05), (4.4, (0.45, 0.3), 14 + 5j, 0.5, 0.02)],
    ids=["disk", "ring"],
)
@pytest.mark.slow
def test_an_opaque_object_that_others_mimic_is_doubted(case):
    with pytest.warns(ks.FitWarning, match="quite another medium fits as well"):
        result = ks.flm(oval_data(*case)[1], ks.Grid.square(4, 48))
    assert (result.success, result.findings.keys() - {"undetermined"}) == (False, {"minimum"})


@pytest.mark.parametrize(
    "case", [(5.9, (0.59, 0.5), -0.23 + 0.16j, 0, 0.035), (5.7, (0.7, 0.6), -0.3 + 0.4j, 0.5, 0.04)]
)
@pytest.mark.slow
def test_a_thin_object_that_absorbs_withstands_the_doubt(case):
    oval, data = oval_data(*case)
    result = ks.flm(data, ks.Grid.square(4, 48))
    assert (result.success, result.restarted, result.findings) == (True, False, {})
    assert error(result.q, result.grid.sample(oval)) < 0.2


@pytest.mark.filterwarnings("ignore::kalscat.ResolutionWarning", "ignore::kalscat.FitWarning")
@pytest.mark.slow
def test_a_restart_that_ends_worse_is_undone_for_good(on_relax, tmp_path):
    # Cells this coarse give aliased data, which the search fits by a medium that they cannot hold.
    grid, setup = ks.Grid.square(6, 16), far_setup(7)
    truth = 2 * at_centres(b1, grid)
    data = with_noise(setup, ks.simulate(truth, grid, setup), 0.05)
    seen, options = [], {"checkpoint": tmp_path / "run.h5", "refine": 3}
    result = ks.flm(data, grid, callback=lambda interim: seen.append(interim.restarted), **options)
    assert (any(seen), result.restarted) == (True, False)
    assert error(result.q, truth) < 0.5
    on_relax(lambda: pytest.fail("it searched again"))
    np.testing.assert_array_equal(ks.flm(data, grid, **options).q, result.q)


@pytest.mark.slow
def test_a_measured_rod_from_its_highest_frequency_alone(fresnel):
    width, medium = TARGETS["dielTM_dec8f.exp"]
    data = ks.read_fresnel(fresnel / "dielTM_dec8f.exp")[-1]
    stated = ks.Measurement(data.setup, data.values, 0.25 * np.nanstd(data.values))
    assert_rescued(ks.flm(stated, ks.Grid.square(width, 48), **POSITIVE), medium)


@pytest.mark.parametrize(
    ("data", "grid"),
    [(of(LayeredDisk([0.6], [0.3])), SMALL), (austria_data(austria(1)), GRID)],
    ids=["weak", "austria at 2"],
)
def test_a_sound_run_makes_no_search(on_relax, data, grid):
    on_relax(lambda: pytest.fail("it searched"))
    result = ks.flm(data, grid, **POSITIVE)
    assert (result.success, result.restarted) == (True, False)


@pytest.mark.slow
def test_a_search_that_fails_too_says_so(monkeypatch):
    monkeypatch.setattr(search, "_MOST_STARTS", 12)  # only to save time
    # No medium within these bounds gives the data.
    with pytest.warns(ks.FitWarning, match="start"):
        result = ks.flm(of(DISK), SMALL, real=True, bounds=(0, 1))
    assert (result.success, list(result.findings)) == (False, ["minimum"])
    assert result.q.max() <= 1


def test_the_bar_counts_the_starts(capsys):
    ks.flm(of(DISK), SMALL, progress=True, **POSITIVE)
    assert "other starts=1" in capsys.readouterr().err


@pytest.mark.slow
def test_an_interrupted_search_goes_on_from_its_last_start(on_relax, unbroken, tmp_path):
    calls, path = [], tmp_path / "run.h5"
    on_relax(lambda: calls.append(1))
    ks.flm(of(DISK), SMALL, **POSITIVE)
    whole = len(calls)

    def interrupt_the_last():
        calls.append(1)
        if len(calls) == 2 * whole:
            raise KeyboardInterrupt

    on_relax(interrupt_the_last)
    with pytest.raises(KeyboardInterrupt):
        ks.flm(of(DISK), SMALL, checkpoint=path, **POSITIVE)
    assert not ks.load(path).restarted
    resumed = ks.flm(of(DISK), SMALL, checkpoint=path, **POSITIVE)
    assert len(calls) - 2 * whole < whole
    assert (resumed.nit, resumed.message) == (unbroken.nit, unbroken.message)
    assert error(resumed.q, unbroken.q) < 1e-3


def test_a_run_stopped_after_its_restart_does_not_search_again(on_relax, unbroken, tmp_path):
    def stop_once_restarted(result):
        if result.restarted:
            raise StopIteration

    options = POSITIVE | {"checkpoint": tmp_path / "run.h5"}
    stopped = ks.flm(of(DISK), SMALL, callback=stop_once_restarted, **options)
    assert (stopped.success, stopped.restarted) == (False, True)
    on_relax(lambda: pytest.fail("it searched again"))
    for _ in range(2):  # The second call finds a finished run.
        resumed = ks.flm(of(DISK), SMALL, **options)
        assert (resumed.nit, resumed.message) == (unbroken.nit, unbroken.message)
        assert error(resumed.q, unbroken.q) < 1e-3


def test_files_and_the_command_line_tell_of_the_restart(unbroken, tmp_path, capsys):
    ks.save(tmp_path / "result.h5", unbroken)
    assert ks.load(tmp_path / "result.h5").restarted
    assert pickle.loads(pickle.dumps(unbroken)).restarted
    assert main(["info", str(tmp_path / "result.h5")]) == 0
    assert "after a restart" in capsys.readouterr().out
