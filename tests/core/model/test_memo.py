from benchmarks.seeded_chains import seeded_chain
from core.model.memo import memoised, memoising
from core.model.network import network_of


def test_a_result_is_worked_out_once_for_each_problem_and_only_while_memoising():
    calls, first, second = [], seeded_chain(2, 0), seeded_chain(3, 0)

    @memoised
    def count(problem):
        calls.append(problem)
        return len(problem.stores)

    with memoising():
        assert [count(each) for each in (first, second, first, second)] == [2, 3, 2, 3]
    first.stores.pop()
    assert count(first) == 1
    assert calls == [first, second, first]


def test_a_caller_cannot_change_what_the_next_one_gets():
    problem = seeded_chain(3, 0)
    stock = problem.opening_stock().tolist()
    with memoising():
        problem.opening_stock()[:] = network_of(problem).region[:] = -1
        assert problem.opening_stock().tolist() == stock
        assert network_of(problem).region.tolist() == [0, 0, 0]
        assert network_of(problem, transfers=False).regions == 0
