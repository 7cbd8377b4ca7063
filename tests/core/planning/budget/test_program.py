"""The choice among options, against enumeration and against one whole integer program."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array, eye_array, kron

from core.planning.budget.choices import Choices, Runs
from core.planning.budget.program import choose

BUDGETS = np.full(2, np.inf)


def random_choices(seed, styles, places=2, options=3, limits=2):
    """Each style has a menu that holds, for nothing, and two others."""
    rng = np.random.default_rng(seed)
    counts = np.tile([1, *[options] * (2 * places)], styles)
    use = rng.uniform(0, 10, (counts.sum(), limits))
    runs = Runs.of(counts)
    use[runs.starts] = 0
    value = np.sqrt(use.sum(axis=1)) * rng.uniform(0, 3, len(use)) + 5
    menus = Runs.of(np.tile([1, places, places], styles))
    return Choices(value, csr_array(use), runs, menus, Runs.of(np.full(styles, 3)))


def every_selection(choices):
    def of_style(style):
        for menu in np.flatnonzero(choices.styles.owner == style):
            places = np.flatnonzero(choices.menus.owner == menu)
            yield from itertools.product(
                *(np.flatnonzero(choices.places.owner == p) for p in places)
            )

    styles = [list(of_style(style)) for style in range(len(choices.styles.starts))]
    return [np.concatenate(parts) for parts in itertools.product(*styles)]


@pytest.mark.parametrize("seed", range(6))
def test_a_small_choice_is_the_best_of_all_and_under_its_bound(seed):
    choices, most = random_choices(seed, styles=2), np.array([12.0, 3.0 * seed])
    use = choices.use.toarray()
    within = [each for each in every_selection(choices) if (use[each].sum(axis=0) <= most).all()]
    best = max(choices.value[each].sum() for each in within)
    solution = choose(choices, most, BUDGETS)
    assert (use[solution.selection].sum(axis=0) <= most).all()
    assert choices.value[solution.selection].sum() == pytest.approx(best, rel=1e-4)
    assert solution.bound >= best - 1e-9


@pytest.mark.slow
def test_a_large_choice_has_the_prices_and_nearly_the_value_of_the_whole_linear_program():
    rng, places = np.random.default_rng(0), 3000
    use = np.sort(rng.uniform(0, 10, (places, 3, 2)), axis=1) * [[0], [1], [1]]
    use = use.reshape(-1, 2)
    value, most = np.sqrt(use.sum(axis=1)) * rng.uniform(0, 3, len(use)), np.array([4000.0, 5000.0])
    one_each = kron(eye_array(places), np.ones((1, 3)))
    whole = linprog(-value, use.T, most, one_each, np.ones(places))

    # A menu that holds must come first, so the places are those of one style's second menu.
    runs = (
        Runs.of(np.array([1, *[3] * places])),
        Runs.of(np.array([1, places])),
        Runs.of(np.array([2])),
    )
    choices = Choices(np.append(0, value), csr_array(np.vstack([[0, 0], use])), *runs)
    solution = choose(choices, most, BUDGETS)
    assert (choices.used_by(solution.selection) <= most).all()
    assert solution.prices == pytest.approx(-whole.ineqlin.marginals, rel=0.02)
    assert -whole.fun <= solution.bound + 1e-6
    assert choices.value[solution.selection].sum() > -whole.fun * (1 - 1e-3)


def test_a_budget_wins_over_a_target_which_is_approached():
    # Hold, a small cut or a large one: the spend, and the units left.
    use, ones = csr_array([[0.0, 9], [0, 9], [5, 6], [10, 1]]), np.array([1, 1])
    runs = Runs.of(np.array([1, 3])), Runs.of(ones), Runs.of(np.array([2]))
    choices, penalty = Choices(np.array([50.0, 50, 40, 30]), use, *runs), np.array([np.inf, 1e3])
    assert choose(choices, np.array([10.0, 2]), penalty).selection.tolist() == [3]
    assert choose(choices, np.array([7.0, 2]), penalty).selection.tolist() == [2]
