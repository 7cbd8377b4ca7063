import re
import tomllib

import pytest
from typer.testing import CliRunner

from core.errors import SellthroughError
from flows.config import load_config, parse_config
from flows.config.starter import STARTER
from sellthrough.cli import build_app


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(build_app(), words, catch_exceptions=False)


def test_init_writes_house_rules_and_never_overwrites_them(command, tmp_path):
    file = tmp_path / "sellthrough.toml"
    assert str(file) in command("init").stdout
    rules = load_config(file).rules
    assert rules.ladder(129) == [102.99, 89.99, 76.99, 64.99, 51.99, 38.99]
    assert (rules.min_step_pct, rules.shipment_cost, rules.transfer_days) == (10, 12, 7)
    file.write_text("seed = 1\n")
    with pytest.raises(SellthroughError, match="exists already"):
        command("init")
    assert file.read_text() == "seed = 1\n"


def test_the_lines_left_as_comments_are_valid_too():
    text = re.sub(r"(?m)^# (\w+ = |\[)", r"\1", STARTER.read_text())
    config = parse_config(tomllib.loads(text), "starter")
    assert (config.policy, config.rules.category["Coats"].max_markdowns) == ("lookahead", 2)


def test_commands_use_the_folders_file_unless_given_another(command, tmp_path):
    (tmp_path / "sellthrough.toml").write_text("own = 1\n")
    (tmp_path / "other.toml").write_text("other = 1\n")
    with pytest.raises(SellthroughError, match='unknown key "own"'):
        command("ingest", ".", "--check")
    with pytest.raises(SellthroughError, match='unknown key "other"'):
        command("ingest", ".", "--check", "--config", "other.toml")


def test_a_command_says_that_it_uses_the_folders_file(cli, tmp_path, monkeypatch):
    (tmp_path / "sellthrough.toml").write_text('[input.columns.stores]\nstore_id = "Filiale"\n')
    (tmp_path / "stores.csv").write_text("Filiale\nA\n")
    monkeypatch.chdir(tmp_path)
    done = cli("ingest", ".", "--check")
    assert "Using the settings in sellthrough.toml" in done.stderr
    assert "Would load stores: 1" in done.stdout
