import manual
from cases import error
from test_docs import NEEDS_FRAMEWORKS, assert_close, assert_prints_and_draws


def test_the_guide_trains_a_network_through_the_solver(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, outputs = manual.run(NEEDS_FRAMEWORKS)
    assert_prints_and_draws(NEEDS_FRAMEWORKS, outputs)
    assert_close(names["images"], names["truths"][500:], 0.3)
    assert_close(names["by_deepinv"][0, 0].numpy(), names["truths"][500], 0.3)
    linear = names["model"].linearize(names["images"][0])
    gradient = 2 * (linear.jacobian.H @ (linear.values - names["values"][500]).ravel()).real
    assert error(names["gradient"].ravel(), gradient) < 1e-3
