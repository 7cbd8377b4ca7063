import re

import pandas as pd

from tests.planned_chain import schedule


def test_two_first_commands_at_once_start_one_server_of_each_kind_and_load_once(first_loads, chain):
    installation, summaries = first_loads
    assert sorted("Nothing changed." in summary for summary in summaries) == [False, True]
    assert "".join(installation.printed[:4]).count("Starting Prefect's server") == 1
    rows = len(pd.read_csv(next(chain.glob("sales*"))))
    assert installation.value("SELECT count(*) FROM sales") == rows
    log = (installation.postgres.data / "server.log").read_text().partition("was interrupted")[0]
    assert log.count("ready to accept connections") == 1


def test_runs_take_turns_and_each_sees_a_load_whole_or_not_at_all(installation, correction):
    before = installation.value("SELECT run_id FROM runs WHERE is_current")
    last_load = installation.value("SELECT max(load_id) FROM loads")
    with installation.holding("LOCK inventory"):  # which a run reads after its first sales
        runs = [installation.start_run() for _ in range(2)]
        installation.wait_for_blocked("%inventory", *runs)
        installation.wait_for_blocked("SELECT pg_advisory_xact_lock", *runs)
        installation.load(correction)
    for run in runs:
        installation.finish(run)

    second = installation.value("SELECT run_id FROM runs WHERE is_current")
    first = second - 1
    assert schedule(installation.engine, first).equals(schedule(installation.engine, before))
    assert not schedule(installation.engine, second).equals(schedule(installation.engine, before))
    seen = [
        installation.value(f"SELECT last_load_id FROM runs WHERE run_id = {n}")
        for n in (first, second)
    ]
    assert seen[0] == last_load < seen[1]


def test_two_loads_of_one_period_take_turns_and_the_later_stands(installation, correction, chain):
    units = installation.value("SELECT sum(units) FROM sales")
    with installation.holding("LOCK loads IN SHARE MODE"):
        doubling = installation.start("ingest", correction)
        installation.wait_for_blocked("INSERT INTO loads", doubling)
        undoing = installation.start("ingest", chain)
        installation.wait_for_blocked("SELECT pg_advisory_xact_lock", undoing)
    assert " changed" in installation.finish(doubling)
    assert re.search(r"sales +\d+ changed", installation.finish(undoing))
    assert installation.value("SELECT sum(units) FROM sales") == units
