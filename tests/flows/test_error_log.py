import os
import stat
import tempfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from db.credentials import credentials
from flows import error_log
from flows.error_log import record
from flows.errors import message_for
from flows.weekly.isolation import reason_for


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    (tmp_path / "temp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temp"))
    monkeypatch.setenv("SELLTHROUGH_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


def test_an_error_gets_one_short_line_and_one_entry_in_a_private_log(home):
    error = ValueError("word " * 100 + "\nsecond line")
    message, log = message_for(error), home / "errors.log"
    assert message_for(error) == message
    assert message.startswith("This is a fault in Sellthrough (ValueError: word")
    assert message.endswith(f"…). The details are in {log}")
    assert log.read_text().count("second line") == 1
    assert stat.S_IMODE(log.stat().st_mode) == 0o600


def test_a_fault_that_costs_one_product_its_plan_is_logged_too(home):
    assert str(home / "errors.log") in reason_for("planned", IndexError("no such store"))
    assert "IndexError: no such store" in (home / "errors.log").read_text()


@pytest.mark.parametrize(
    "text",
    [
        "postgresql://me:hunter2@db/x",
        "postgresql://me:p@ss/hunter2@db/x",
        "host=db password=hunter2 user=me",
        "password='two hunter2'",
        "{'user': 'me', 'password': 'hunter2'}",
        "ALTER ROLE me PASSWORD 'hunter2'",
        "404 for url 'https://hooks.example/services/T0/hunter2'",
        "Authorization: Basic hunter2hunter2==",
        "$argon2id$v=19$hunter2",
        "[parameters: ('ann', 'hunter2')]",
        "[type=int_parsing, input_value='hunter2', input_type=str]",
    ],
)
def test_what_looks_like_a_secret_is_hidden(home, text):
    assert "hunter2" not in message_for(ValueError(text)) + (home / "errors.log").read_text()


def test_the_installations_secrets_are_hidden_wherever_they_occur(home, monkeypatch):
    monkeypatch.setenv("SELLTHROUGH_DATABASE_URL", "postgresql://me:one%2Ftwo@db/x")
    monkeypatch.setenv("PREFECT_API_AUTH_STRING", "ann:open sesame")
    home.mkdir()
    secrets = ["one%2Ftwo", "one/two", "open sesame", credentials(home).owner_password]
    text = record(ValueError(" and ".join(secrets))).read_text()
    assert "ValueError: *** and *** and *** and ***\n" in text


def test_the_log_stays_small_and_whole_with_many_writers(home, monkeypatch):
    monkeypatch.setattr(error_log, "MOST_BYTES", 3_000)
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(record, (KeyError(n) for n in range(100)))) == {home / "errors.log"}
    logs = sorted(home.iterdir())
    assert [log.name for log in logs] == ["errors.log", "errors.log.1"]
    for log in logs:
        assert log.stat().st_size <= 3_000
        assert log.read_text().count(" UTC, ") == log.read_text().count("KeyError") > 0


def test_a_huge_error_loses_its_middle():
    text = record(ValueError("first " + "x " * 10**6 + "last")).read_text()
    assert (len(text) < 60_000, "first" in text, "last" in text) == (True, True, True)


def test_without_a_home_the_log_is_in_the_temp_folder(home, tmp_path):
    home.touch()  # not even root can write under a file
    log = record(KeyError("lost"))
    assert (log.parent, stat.S_IMODE(log.stat().st_mode)) == (tmp_path / "temp", 0o600)


def test_a_link_is_not_followed_and_with_no_log_the_message_has_the_details(home, tmp_path):
    home.touch()
    (tmp_path / "temp" / f"sellthrough-{os.getuid()}-errors.log").symlink_to(tmp_path / "other")
    assert message_for(KeyError("lost")).endswith("here are the details.\nKeyError: 'lost'\n")
    assert not (tmp_path / "other").exists()
