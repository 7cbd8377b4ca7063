import numpy as np
import pytest
from pydantic import ValidationError

from core.model.problem import Problem

STORE = {"id": "A", "stock": 5, "arrival_rate": 3, "shape": 2, "scale": 50}
NAN, INFINITY = float("nan"), float("inf")


def stated(store=None, **more):
    return Problem.model_validate({"periods": [1, 2], "stores": [STORE | (store or {})]} | more)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *(
            ("arrival_rate", bad)
            for bad in (-1, NAN, INFINITY, [1, NAN], [1, -1], [1], [1, [2]], "x")
        ),
        *(("scale", bad) for bad in (0, NAN, [50, 50, 50], [])),
        *(("stock", bad) for bad in (-1, 1.5, NAN)),
        *(("shape", bad) for bad in (0, NAN)),
        *(("price", bad) for bad in (0, NAN)),
        ("colour", "red"),
    ],
)
def test_a_stores_mistake_is_one_error_that_names_the_field(field, value):
    with pytest.raises(ValidationError, match=rf"stores\.0\.{field}") as raised:
        stated({field: value})
    assert raised.value.error_count() == 1


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *(("ladder", bad) for bad in ([], [50, NAN], [0])),
        *(("periods", bad) for bad in ([], [0], [NAN])),
        *(("stores", bad) for bad in ([], [STORE, STORE])),
        ("transfer_cost", -1),
        ("salvage", NAN),
        ("rules", {"frozen_reviews": [2]}),
        ("rules", {"min_shipment": 0}),
    ],
)
def test_a_problems_mistake_names_the_field(field, value):
    with pytest.raises(ValidationError) as raised:
        stated(**{field: value})
    [error] = raised.value.errors()
    assert field in (error["loc"] or error["msg"])


@pytest.mark.parametrize("rates", [[3, 4], (3, 4), np.array([3.0, 4.0])])
def test_shoppers_are_each_periods_rate_times_its_length(rates):
    stores = [STORE | {"arrival_rate": rates}, STORE | {"id": "B", "arrival_rate": np.float64(5)}]
    assert stated(stores=stores).shoppers().tolist() == [[3, 8], [5, 10]]
