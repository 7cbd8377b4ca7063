import numpy as np
import pytest

from sellthrough.api import expected_prices, solve
from sellthrough.paper.figures import continuous_expected_prices
from sellthrough.paper.tables import season


def test_frequent_reviews_approach_the_continuous_path_of_prices():
    reviewed = expected_prices(solve(season(200, 5), "periodic"))[:, 0]
    assert continuous_expected_prices(5)[10::20][:180] == pytest.approx(reviewed[:180], rel=0.01)


def test_expected_prices_have_the_shapes_that_the_paper_describes():
    paths = [expected_prices(solve(season(4, n), "periodic"))[:, 0] for n in range(1, 41)]
    changes = np.diff(paths) / np.array(paths)[:, :-1]
    assert (changes[3] < 0).all()
    assert 0 < changes.max() < 0.012
    assert (changes.argmin(axis=1) == 2).all()


def test_the_command_prints_both_tables_and_draws_four_figures(cli, tmp_path):
    printed = cli("paper", "--output", tmp_path / "new").stdout
    assert "All 56 cells" in printed
    assert "All 24 cells" in printed
    pictures = [(tmp_path / "new" / f"figure-{n}.png").read_bytes() for n in (1, 2, 3, 4)]
    assert len(set(pictures)) == 4
    assert all(picture.startswith(b"\x89PNG") for picture in pictures)
