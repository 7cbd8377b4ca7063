import csv
import io
from pathlib import Path

import psycopg
import pytest

from db.export import view_names
from tests.planned_chain import AS_OF, query


@pytest.mark.parametrize(
    "command", ["--help", "run --help", "export runs", "db url", "compare 1 1"]
)
def test_help_and_commands_that_only_read_do_not_import_prefect(planned, cli, command):
    imports = cli(*command.split(), env={"PYTHONPROFILEIMPORTTIME": 1}).stderr
    modules = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "typer" in modules
    assert "prefect" not in modules


def test_a_run_prints_its_summary_and_keeps_progress_off_standard_output(planned, cli):
    done = cli("run", "--as-of", AS_OF)
    changes = len(query(planned, "SELECT * FROM current_price_changes"))
    assert done.stdout.startswith(f"Published run 2: heur1 as of {AS_OF}.")
    assert f"Price changes  {changes}\n" in done.stdout
    assert "Upper bound" in done.stdout
    assert "Its season has ended." in done.stdout
    assert "Fitting demand" in done.stderr
    assert Path(done.stdout.rpartition("Report: ")[2].strip()).is_file()


def test_export_prints_every_row_in_order_or_the_header_alone(planned, cli):
    rows = list(csv.DictReader(io.StringIO(cli("export", "current_schedule").stdout)))
    keys = [(row["product_id"], row["store_id"], row["review_date"]) for row in rows]
    assert keys == sorted(keys)
    assert len(rows) == len(query(planned, "SELECT * FROM current_schedule"))
    assert rows[0]["is_decision"] == "true"
    assert cli("export", "review_actions").stdout.count("\n") == 1


def test_every_view_can_be_written_as_a_workbook(planned, tmp_path):
    from sellthrough.cli.export import export

    with planned.connect() as connection:
        views = view_names(connection)
    for view in views:
        export(view, tmp_path / f"{view}.xlsx")
    assert sorted(path.stem for path in tmp_path.iterdir()) == views


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("export current_shedule", 'Did you mean "current_schedule"?'),
        ("run --as-of 05/01/2012", "not a date"),
        ("run --as-of 2012-01-05 --config absent.toml", "Cannot read absent.toml"),
        ("handover files", "No plan has been published"),
        ("compare 1 2", "no finished run 1"),
        ("approve --reason fine", "--all"),
    ],
)
def test_a_mistake_gets_a_message_and_a_failing_status(engine, cli, command, message, tmp_path):
    done = cli(*command.split(), check=False, cwd=tmp_path)
    assert (done.returncode != 0, done.stdout) == (True, "")
    assert message in done.stderr


def test_the_analysts_url_reads_the_views(planned, cli):
    url = cli("db", "url").stdout.strip()
    assert cli("db", "url").stdout.strip() == url
    with psycopg.connect(url) as connection:
        assert connection.execute("SELECT status FROM runs").fetchall() == [("published",)]


def test_results_are_utf_8_in_an_ascii_locale(cli, engine, tmp_path):
    (tmp_path / "stores.csv").write_text("store_id,Stadsdel Malmö\n1,a\n", encoding="utf-8")
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    assert "Malmö" in cli("ingest", tmp_path, "--check", env=ascii_only, encoding="utf-8").stdout
