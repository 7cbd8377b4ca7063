import io
import os
import time

import pandas as pd
import pytest

from core.errors import SellthroughError
from flows.jobs import uploads
from flows.jobs.uploads import Upload
from tests.planned_chain import query
from tests.workbench.reading import attribute, mistakes, words

HOSTILE = "<img src=x onerror=alert(1)> & Malmö"
CATALOGUE = {
    "stores.csv": "store_id\nA\n",
    "products.csv": "product_id,list_price\nP,20\n",
}
SALES = "date,store_id,product_id,units,price\n" + "".join(
    f"2025-03-{day:02},A,P,{HOSTILE if day == 9 else 2},20\n" for day in range(1, 31)
)


@pytest.fixture(autouse=True)
def kept(tmp_path, monkeypatch):
    monkeypatch.setattr(uploads, "_uploads", lambda: tmp_path / "uploads")
    return lambda: sorted(path.name for path in tmp_path.rglob("files/*"))


def upload(client, files):
    return client.post("/data/uploads", files=[("files", pair) for pair in files.items()])


def load(client, preview):
    seen = {"checked_at": attribute(preview, 'name="checked_at"', "value")}
    return client.post(f"{preview.url.path}/load", data=seen)


def test_files_are_shown_then_loaded_and_taken_back_in_the_users_name(
    engine, workbench, run_jobs, kept
):
    client = workbench.signed_in("analyst", "ann")
    workbook = io.BytesIO()
    pd.DataFrame({"product_id": ["P"], "list_price": [20]}).to_excel(workbook, index=False)
    files = {"stores.csv": CATALOGUE["stores.csv"], "products.xlsx": workbook.getvalue()}
    preview = upload(client, files | {f"sales {HOSTILE}.csv": SALES, "notes.txt": "x"})
    for said in (f"sales {HOSTILE}.csv", "1 row would be rejected", "Would not be read: notes.txt"):
        assert said in words(preview)
    assert query(engine, "SELECT * FROM stores").empty

    job = load(client, preview)
    assert load(client, preview).url == job.url
    assert "being loaded" in words(client.post(f"{preview.url.path}/discard"))
    assert [state.name for state in run_jobs()] == ["Completed"]
    assert "29 added" in words(client.get(job.url))
    assert "sellthrough export" not in words(client.get(job.url))
    assert list(query(engine, "SELECT loaded_by FROM loads").loaded_by) == 3 * ["ann"]
    assert kept() == []

    rejected = client.get(attribute(client.get("/data"), "/rejected", "href"))
    assert f"units {HOSTILE}" in words(rejected)
    assert "no longer the last" in words(client.post("/data/undo", data={"load_number": 2}))
    assert len(query(engine, "SELECT * FROM sales")) == 29
    undone = words(client.post("/data/undo", data={"load_number": 1}))
    assert "29 rows removed" in undone
    assert "Taken back by ann" in undone
    assert "29 rows removed" not in words(client.get("/data"))


def test_a_file_can_be_given_its_kind_and_its_date(engine, workbench, kept):
    client = workbench.client()
    first = upload(client, CATALOGUE | {"count.csv": "store_id,product_id,on_hand\nA,P,7\n"})
    check = f"{first.url.path}/check"
    undated = words(client.post(check, data={"kind-0": "inventory"}))
    assert "cannot be loaded yet" in undated
    assert "with “Stock counted on”" in undated
    assert list(mistakes(client.post(check, data={"stock_date": "soon"}))) == ["stock_date"]
    assert "2025-03-31 (7 units)" in words(client.post(check, data={"stock_date": "2025-03-31"}))

    assert "checked again since you saw it" in words(load(client, first))
    assert query(engine, "SELECT * FROM workbench_jobs").empty
    client.post(f"{first.url.path}/discard")
    assert (kept(), client.get(first.url).status_code) == ([], 404)


def test_an_upload_with_nothing_to_read_says_so_without_the_servers_paths(
    engine, workbench, tmp_path
):
    client = workbench.client()
    said = words(upload(client, {"export.csv": SALES}))
    assert "The upload has no input files" in said
    assert str(tmp_path) not in said
    assert "Choose one or more files" in words(client.post("/data/uploads"))
    assert "Nothing was uploaded" in words(upload(client, {".sales.csv": SALES}))


@pytest.mark.parametrize("name", ["../../sales.csv", "/sales.csv", "C:\\exports\\sales.csv"])
def test_only_the_last_part_of_a_name_counts(name, tmp_path):
    made = Upload.of([(name, io.BytesIO(b"x"))])
    assert list(tmp_path.rglob("*.csv")) == [made.folder / "sales.csv"]


@pytest.mark.parametrize("name", ["..", "a/", "a\0.csv", "a\n.csv", 200 * "é", "x/stores.csv"])
def test_a_name_that_cannot_be_kept_leaves_nothing_behind(name, kept):
    with pytest.raises(SellthroughError, match="Rename"):
        Upload.of([("stores.csv", io.BytesIO(b"x")), (name, io.BytesIO(b"x"))])
    assert kept() == []


def test_uploads_are_discarded_after_a_day(kept):
    for name, hours in (("old.csv", 25), ("new.csv", 23)):
        then = time.time() - 3600 * hours
        os.utime(Upload.of([(name, io.BytesIO(b"x"))]).folder.parent, (then, then))
    uploads.discard_abandoned_uploads()
    assert kept() == ["new.csv"]
