import json

import pytest

from core.errors import SellthroughError
from sellthrough.stated_problem import read_problem, solution
from tests.core.random_problems import sized_style

STORE = {"id": "A", "stock": 0, "arrival_rate": 200, "shape": 1.5, "scale": 100}
PROBLEM = {"periods": [1], "stores": [STORE]}


def test_the_command_solves_the_papers_one_unit_case_without_a_home(cli, tmp_path):
    other = {"id": "Malmö", "stock": 1, "arrival_rate": 150, "shape": 4, "scale": 1 / 0.007}
    file = tmp_path / "problem.json"
    file.write_text(json.dumps(PROBLEM | {"stores": [STORE, other]}), encoding="utf-8-sig")
    done = cli("solve", file, "--policy", "exact", env={"SELLTHROUGH_HOME": tmp_path / "home"})
    answer = json.loads(done.stdout)
    assert answer["value"] == pytest.approx(247.34, abs=0.005)
    assert answer["value"] <= answer["upper_bound"] <= 266.04
    assert [store["stock"] for store in answer["stores"]] == [1, 0]
    assert answer["transfers"] == [{"from": "Malmö", "to": "A", "units": 1}]
    assert not (tmp_path / "home").exists()


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('{"periods": [1],\n oops}', "line 2, column 2: not valid JSON.*at 'oops}'"),
        ('{\n"id": "Malmö"}', "line 2: not UTF-8"),
        ('{"periods": [1], "periods": [2]}', "periods is given twice"),
        ("[]", "the problem is"),
        (json.dumps({"periods": [1]}), "stores is missing"),
        (json.dumps(PROBLEM | {"ladder": []}), r"ladder is \[\]"),
        (json.dumps(PROBLEM | {"lader": [1]}), "lader is not a known field"),
        (json.dumps(PROBLEM).replace("200", "-1"), "stores.0.arrival_rate is -1"),
        (json.dumps(PROBLEM).replace("1.5", "NaN"), "stores.0.shape is NaN"),
        (json.dumps(PROBLEM).replace("200", "[1, 2]"), "arrival_rate has 2 figures"),
    ],
)
def test_a_mistake_names_the_file_and_the_field(tmp_path, text, said):
    (tmp_path / "problem.json").write_text(text, encoding="cp1252")
    with pytest.raises(SellthroughError, match=f"problem.json.*{said}"):
        read_problem(tmp_path / "problem.json")


def test_a_sized_problems_transfers_say_which_sizes_go(tmp_path):
    path = tmp_path / "style.json"
    style = sized_style([(3, 0, 2), (0, 1, 0)], [0, 30], reviews=1, shipment_cost=12)
    path.write_text(style.model_dump_json())
    answer = solution(read_problem(path), "heur1", 0)
    assert answer["transfers"] == [{"from": "A", "to": "B", "units": 5, "sizes": {"S": 3, "L": 2}}]
    assert answer["value"] <= answer["upper_bound"]
