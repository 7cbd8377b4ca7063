"""What can be checked of deploy/ without a container engine or a work pool."""

import contextlib
import re
import subprocess
import sys
import tomllib
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import pytest
import yaml
from prefect.cli.deploy._models import PrefectYamlModel
from prefect.flows import load_flow_from_entrypoint
from prefect.settings import Settings
from prefect.settings.legacy import _get_valid_setting_names
from prefect.utilities.importtools import import_object
from uvicorn.main import main as uvicorn_command

from db.home import free_port
from flows.config import load_config
from tests.planned_chain import query
from tests.waiting import eventually
from tests.workbench.test_data import load, upload

CHECKOUT = Path(__file__).resolve().parents[1]
DEPLOY = CHECKOUT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]


def test_prefect_yaml_names_the_two_deployments_with_the_sites_schedule():
    stated = yaml.safe_load((DEPLOY / "prefect.yaml").read_text())
    weekly, backtest = PrefectYamlModel.model_validate(stated).deployments
    names = [f"{load_flow_from_entrypoint(d.entrypoint).name}/{d.name}" for d in (weekly, backtest)]
    assert names == ["weekly-markdown/weekly", "backtest/backtest"]
    assert weekly.concurrency_limit == 1
    site = load_config(DEPLOY / "site" / "sellthrough.toml").schedule
    assert [(s.cron, s.timezone) for s in weekly.schedules] == [(site.cron, site.timezone)]
    assert all(callable(import_object(step)) for (step,) in stated["pull"])


def test_the_image_is_given_everything_that_the_wheel_is_built_from():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    lines = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE)
    copied = {source for line in lines for source in line.split()}
    assert copied >= {*packages, project["project"]["readme"], "pyproject.toml", "constraints.txt"}
    assert all((CHECKOUT / source).exists() for source in copied)


def test_the_services_fit_together_and_publish_only_on_loopback():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.partition(":")[0] for port in ports} == {"127.0.0.1"}
    for service in SERVICES.values():
        mounts = [volume.partition(":")[0] for volume in service["volumes"]]
        assert all((DEPLOY / mount).exists() for mount in mounts if mount.startswith("."))

    server, worker = SERVICES["prefect"], SERVICES["worker"]
    options = uvicorn_command.make_context("uvicorn", server["command"][1:]).params
    assert options["factory"]
    assert callable(import_object(options["app"]))
    api = urlsplit(worker["environment"]["PREFECT_API_URL"])
    assert (api.hostname, api.port) == ("prefect", options["port"])
    assert ":?" in server["environment"]["PREFECT_SERVER_API_AUTH_STRING"]  # compose insists on it

    assert f"--web-port={worker['ports'][0].rpartition(':')[2]}" in worker["command"]

    variables = set(re.findall(r"PREFECT_\w+", DOCKERFILE + str(SERVICES)))
    assert variables <= _get_valid_setting_names(Settings)


def test_the_workers_command_serves_an_outside_prefect(engine, prefect_server, tmp_path):
    program, *arguments = SERVICES["worker"]["command"]
    port = free_port()
    here = {"0.0.0.0": "127.0.0.1", "8000": str(port), "/etc/sellthrough": str(DEPLOY / "site")}
    arguments = [re.sub("|".join(here), lambda found: here[found[0]], word) for word in arguments]
    command = [Path(sys.executable).with_name(program), *arguments]
    with (tmp_path / "log").open("w") as log:
        worker = subprocess.Popen(command, stdout=log, stderr=log)
    said = (tmp_path / "log").read_text
    client = httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60)
    client.follow_redirects = True
    try:
        eventually(lambda: "UI is at" in said() or worker.poll() is not None)
        assert str(DEPLOY / "site" / "inbox") in said()
        assert f"The workbench is at http://127.0.0.1:{port}" in said()
        job = load(client, upload(client, {"stores.csv": "store_id\nLyon\n"}))
        eventually(lambda: "data-live" not in client.get(job.url).text, worker)
        assert "The files are loaded" in client.get(job.url).text
        assert list(query(engine, "SELECT store_id FROM stores").store_id) == ["Lyon"]
    finally:
        worker.terminate()
        assert worker.wait(60) == 0, said()
    with contextlib.closing(client), pytest.raises(httpx.ConnectError):
        client.get("/")
    with httpx.Client(base_url=prefect_server, trust_env=False) as api:
        for name in ("weekly-markdown/weekly", "backtest/backtest", "workbench/job"):
            deployment = api.get(f"/deployments/name/{name}").raise_for_status().json()
            api.delete(f"/deployments/{deployment['id']}")
