import pytest
from hypothesis import given
from hypothesis import strategies as st
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import URL

from db.urls import libpq_url, read_url, split_options

TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1, max_size=8)


@given(TEXT, TEXT, TEXT, TEXT, st.sampled_from(["127.0.0.1", "::1", "/run/my db"]))
def test_libpq_reads_what_is_written_and_so_do_we(user, password, database, name, host):
    url = URL.create("postgresql", user, password, host, 5433, database, {"application_name": name})
    written = libpq_url(url)
    expected = {"user": user, "password": password, "dbname": database, "application_name": name}
    assert conninfo_to_dict(written) == {**expected, "host": host, "port": "5433"}
    assert conninfo_to_dict(libpq_url(read_url(written))) == conninfo_to_dict(written)


@pytest.mark.parametrize(
    "written",
    [
        "postgres://me:p%2C%25@one:5432,two:5433/shop?target_session_attrs=read-write",
        "postgresql://me@%2Frun%2Fpostgresql/shop",
        "postgresql:///shop?host=/run/postgresql&user=me",
    ],
)
def test_libpqs_other_forms_keep_their_meaning(written, monkeypatch):
    monkeypatch.delenv("PGOPTIONS", raising=False)
    assert conninfo_to_dict(libpq_url(read_url(written))) == conninfo_to_dict(written)


@pytest.mark.parametrize(
    ("query", "settings", "others"),
    [
        ("", {"search_path": "from_the_environment"}, ""),
        ("?options=-csearch_path%3Da,b", {"search_path": "a,b"}, ""),
        ("?options=-c+search_path=a%20--Work-Mem=1GB", {"search_path": "a", "work_mem": "1GB"}, ""),
        ("?options=endpoint%3Dep-c1%20-c%20role%3Da%5C%20b", {"role": "a b"}, "endpoint=ep-c1"),
    ],
)
def test_settings_are_found_among_the_options(query, settings, others, monkeypatch):
    monkeypatch.setenv("PGOPTIONS", "-c search_path=from_the_environment")
    assert split_options(read_url(f"postgres://me@127.0.0.1/shop{query}")) == (settings, others)
