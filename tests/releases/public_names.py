"""Listing what the product offers to other programs, and comparing that with a release's list.

A list maps each name, such as "command db restore", to its members (arguments, flags, keys or
columns), and each member to its traits, such as its position and its default.
"""

import ast
import importlib
import inspect
import json
import pkgutil
import re
import tempfile
from pathlib import Path

import typer
import yaml
from pydantic import BaseModel
from typer.testing import CliRunner

import flows
import sellthrough as st
from db.home import Settings
from flows.config import Config
from sellthrough.cli import build_app

CHECKOUT = Path(flows.__file__).parents[1]
PROBLEM = {
    "periods": [1, 1],
    "stores": [
        {"id": "A", "stock": 9, "price": 60, "arrival_rate": 1, "shape": 2.5, "scale": 50},
        {"id": "B", "stock": 0, "price": 60, "arrival_rate": 9, "shape": 2.5, "scale": 60},
    ],
    "ladder": [60, 40],
}


def broken_promises(released, offered):
    """In words, each way in which a caller of `released` would fail on `offered`."""
    faults = [f"{name} is gone" for name in released if name not in offered]
    for name in released.keys() & offered.keys():
        before, now = released[name], offered[name]
        faults += [f"{name}: {member} is gone" for member in before if member not in now]
        for member, traits in now.items():
            earlier = before.get(member, {})
            table = member.rpartition(".")[0]
            in_a_new_table = table and table not in before
            if traits.get("required") and not (earlier.get("required") or in_a_new_table):
                faults.append(f"{name}: {member} has become required")
            faults += [
                f"{name}: {member} had {trait} {value}, and now has {traits.get(trait)}"
                for trait, value in earlier.items()
                if trait != "required" and not _still_holds(value, traits.get(trait))
            ]
    return sorted(faults)


def _still_holds(before, now):
    """A list of choices may grow. Anything else must stay as it was."""
    return (
        all(each in (now or []) for each in before) if isinstance(before, list) else before == now
    )


def python_names():
    names = {}
    for name in st.__all__:
        names |= _describe(f"python {name}", getattr(st, name))
    return names


def _describe(name, thing):
    if not inspect.isclass(thing):
        return {name: _arguments(thing)}
    if issubclass(thing, Exception):
        bases = [base for base in thing.__mro__ if base.__name__ in (*st.__all__, "Exception")]
        return {name: {f"is a {base.__name__}": {} for base in bases}}
    is_protocol = getattr(thing, "_is_protocol", False)
    names = {name: {} if is_protocol else _arguments(thing)}
    for member in dir(thing):
        if not (member.startswith("_") or hasattr(BaseModel, member) or hasattr(tuple, member)):
            value = getattr(thing, member)
            names[f"{name}.{member}"] = _arguments(value) if inspect.isroutine(value) else {}
    if is_protocol:  # users write these, so a new member would break their classes
        names[name] = {each.split(".")[-1]: {"required": True} for each in names if each != name}
    if issubclass(thing, BaseModel):
        for field, details in thing.model_fields.items():
            if details.default_factory:
                made = details.default_factory()
                plain = (
                    made.model_dump(exclude_defaults=True) if hasattr(made, "model_dump") else made
                )
                names[name][field] = {"default": repr(plain)}
    return names


def _arguments(function):
    arguments = {}
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, parameter in enumerate(parameters):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        traits = {} if parameter.kind is parameter.KEYWORD_ONLY else {"position": position}
        if parameter.default is parameter.empty:
            traits["required"] = True
        elif isinstance(parameter.default, str | int | float | list | None):
            traits["default"] = repr(parameter.default)
        arguments[parameter.name] = traits
    return arguments


def result_names():
    """What the manual says can be read from results, whose classes have no public name."""
    problem = st.Problem.model_validate(PROBLEM)
    one_store = st.Problem(periods=[1], stores=problem.stores[:1])
    policies = {
        name: st.solve(problem, name) for name in ("heur1", "periodic", "lookahead", "exact")
    }
    decision = policies["heur1"].decide(0, [9, 0], [60, 60])
    season = st.solve_continuous(st.Weibull(2, 9), stock=2, arrival_rate=5, periods=[1], steps=2)
    results = {
        "decide": decision,
        "decide.shipments": decision.shipments[0],
        "evaluate": st.evaluate(policies["periodic"]),
        "price_table": policies["periodic"].price_table(),
        "best_opening_stock": st.best_opening_stock(one_store, unit_cost=10, continuous=True),
        "solve_continuous": season,
    }
    names = {f"result of {name}": _attributes(result) for name, result in results.items()}
    names |= {f"policy {name}.decide": _arguments(each.decide) for name, each in policies.items()}
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "problem.json").write_text(json.dumps(PROBLEM))
        printed = CliRunner().invoke(build_app(), ["solve", str(file)], catch_exceptions=False)
    answer = json.loads(printed.stdout)
    nested = [f"{key}.{inner}" for key in ("stores", "transfers") for inner in answer[key][0]]
    return names | {"output of solve": {key: {} for key in (*answer, *nested)}}


def _attributes(result):
    if isinstance(result, tuple):
        return {field: {"position": position} for position, field in enumerate(result._fields)}
    return {member: {} for member in dir(result) if not member.startswith("_")}


def commands(command=None, name="command sellthrough"):
    command = command or typer.main.get_command(build_app())
    members = {}
    positional = [each for each in command.params if each.param_type_name == "argument"]
    for parameter in command.params:
        traits = {"is a switch": getattr(parameter, "is_flag", False)}
        if parameter.required:
            traits["required"] = True
        elif parameter.default is not None:
            traits["default"] = repr(parameter.default)
        if parameter.multiple:
            traits["repeats"] = True
        if parameter in positional:
            members[f"argument {positional.index(parameter) + 1}"] = traits
        else:
            members |= dict.fromkeys((*parameter.opts, *parameter.secondary_opts), traits)
    names = {name: members}
    for word, inner in getattr(command, "commands", {}).items():
        names |= commands(inner, f"{name} {word}")
    return names


def flow_parameters():
    """Deployments that users have registered name their flow by its place in the package."""
    from prefect import Flow

    names, deployed = {}, []
    listing = yaml.safe_load((CHECKOUT / "deploy" / "prefect.yaml").read_text())
    for deployment in listing["deployments"]:
        module, _, function = deployment["entrypoint"].rpartition(".")
        deployed.append(flow := getattr(importlib.import_module(module), function))
        names[f"deployment {flow.name}/{deployment['name']}"] = (
            _keys(flow.parameters.model_dump_for_openapi())
            | _arguments(flow.fn)
            | {f"entry point {deployment['entrypoint']}": {}}
        )
    for module in pkgutil.walk_packages(flows.__path__, "flows."):
        for flow in vars(importlib.import_module(module.name)).values():
            if isinstance(flow, Flow) and flow not in deployed:
                names[f"flow {flow.name}"] = _arguments(flow.fn)
    return names


def configuration_keys():
    return {"configuration": _keys(Config.model_json_schema())}


def _keys(schema):
    """A JSON schema's dotted keys, each with the types and the words that it takes."""
    definitions = schema.get("$defs") or schema.get("definitions")
    keys = {}

    def walk(node, path):
        if "$ref" in node:
            node = definitions[node["$ref"].split("/")[-1]]
        for option in (*node.get("anyOf", ()), *node.get("allOf", ())):
            walk(option, path)
        if path and "type" in node:
            keys.setdefault(".".join(path), {}).setdefault("takes", []).extend(
                node.get("enum", [node["type"]])
            )
        for key, inner in node.get("properties", {}).items():
            walk(inner, (*path, key))
            if key in node.get("required", ()):
                keys.setdefault(".".join((*path, key)), {})["required"] = True
        for inner in (node.get("additionalProperties"), node.get("items")):
            if isinstance(inner, dict):
                walk(inner, (*path, "*"))

    walk(schema, ())
    return keys


def environment_variables():
    """Those that the manual names and the code reads."""
    read = {f"SELLTHROUGH_{field.upper()}" for field in Settings.model_fields}
    for package in ("sellthrough", "flows", "db"):
        for file in (CHECKOUT / package).rglob("*.py"):
            nodes = ast.walk(ast.parse(file.read_text(encoding="utf-8")))
            read |= {node.value for node in nodes if isinstance(node, ast.Constant)}
    manual = "".join(page.read_text(encoding="utf-8") for page in CHECKOUT.glob("docs/**/*.md"))
    named = set(re.findall(r"\b(?:SELLTHROUGH|PREFECT)_[A-Z_]+", manual))
    return {"environment": {name: {} for name in sorted(named & read)}}


def view_columns(connection):
    columns = connection.exec_driver_sql(
        """SELECT relname, attname, attnum, format_type(atttypid, NULL)
           FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid
           WHERE relkind = 'v' AND relnamespace = current_schema()::regnamespace
           ORDER BY relname, attnum"""
    )
    names = {}
    for view, column, position, kind in columns:
        names.setdefault(f"view {view}", {})[column] = {"position": position, "type": kind}
    return names


# The lists that need no database, by the name that a release's file keeps each under.
LISTS = {
    "python": python_names,
    "results": result_names,
    "commands": commands,
    "flows": flow_parameters,
    "configuration": configuration_keys,
    "environment": environment_variables,
}
