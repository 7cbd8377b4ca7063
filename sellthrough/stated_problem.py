"""A problem read from JSON, and its solution written as JSON."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from core.planning.plan import project
from sellthrough.api import Decision, Problem, SellthroughError, evaluate, solve, upper_bound

_MOST_FAULTS = 10


class _Repeated(Exception):
    """A key's second value would silently replace its first."""


def read_problem(path: Path) -> Problem:
    try:
        return Problem.model_validate(json.loads(path.read_bytes(), object_pairs_hook=_once_each))
    except OSError as error:
        raise SellthroughError(f"Cannot read {path}: {error.strerror}.") from error
    except json.JSONDecodeError as error:
        where = f"{path}, line {error.lineno}, column {error.colno}"
        found = error.doc[error.pos :].partition("\n")[0][:20].strip()
        cause = f"{error.msg.removesuffix(' at')}, at {repr(found) if found else 'the end'}"
        raise SellthroughError(f"{where}: not valid JSON. {cause}.") from error
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise SellthroughError(f"{path}, line {line}: not UTF-8. Save it as UTF-8.") from error
    except RecursionError as error:
        raise SellthroughError(f"{path} is nested too deeply to be a problem.") from error
    except _Repeated as error:
        raise SellthroughError(f"{path}: {error} is given twice in one object.") from error
    except ValidationError as error:
        faults = (f"{path}: {_describe(fault)}" for fault in error.errors()[:_MOST_FAULTS])
        raise SellthroughError("\n".join(faults)) from error


def solution(problem: Problem, policy_name: str, seed: int) -> dict[str, Any]:
    """The first decision, the prices projected from it, and what the policy is worth."""
    policy = solve(problem, policy_name)
    ids = [store.id for store in problem.stores]
    decision = policy.opening.first()
    projected = project(policy).prices
    value = evaluate(policy, seed)
    bound = min(upper_bound(problem, method) for method in ("pooled", "lagrangian"))
    return {
        "policy": policy_name,
        "value": round(value.mean, 6),
        "standard_error": round(value.standard_error, 6),
        "upper_bound": round(bound, 6),
        "gap_pct": round(100 * max(bound - value.mean, 0) / (abs(bound) or 1), 3),
        "stores": [
            {"id": name, "stock": stock, "price": round(price, 6), "later_prices": later}
            for name, stock, price, later in zip(
                ids, decision.stock, decision.prices, projected[1:].T.round(4).tolist(), strict=True
            )
        ],
        "transfers": _transfers(problem, decision),
        "notes": policy.notes,
    }


def _transfers(problem: Problem, decision: Decision) -> list[dict[str, Any]]:
    ids = [store.id for store in problem.stores]
    transfers: dict[tuple[int, int], dict[str, Any]] = {
        (source, destination): {"from": ids[source], "to": ids[destination], "units": int(units)}
        for source, destination, units in decision.shipments
    }
    if problem.sizes:
        for source, destination, units, size in decision.size_shipments:
            transfers[source, destination].setdefault("sizes", {})[problem.sizes[size]] = units
    return list(transfers.values())


def as_json(answer: dict[str, Any]) -> str:
    """With a line for each store or transfer, so that it reads as a table."""

    def lines(value: Any) -> str:
        if not (isinstance(value, list) and value):
            return json.dumps(value)
        return "[\n" + ",\n".join(f"    {json.dumps(item)}" for item in value) + "\n  ]"

    return "{\n" + ",\n".join(f'  "{key}": {lines(value)}' for key, value in answer.items()) + "\n}"


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise _Repeated(key)
    return dict(pairs)


def _describe(fault: Any) -> str:
    key = ".".join(str(part) for part in fault["loc"] if part not in ("constant", "per period"))
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    if fault["type"] == "missing":
        return f"{key} is missing."
    if fault["type"] == "extra_forbidden":
        return f"{key} is not a known field."
    return f"{key or 'the problem'} is {json.dumps(fault['input'])[:60]}. {fault['msg']}."
