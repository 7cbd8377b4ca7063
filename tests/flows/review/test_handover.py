import csv
import io
import random
import zipfile

import openpyxl
import pytest

from flows.handover import handover_zip, write_handover
from flows.handover.names import file_names
from flows.review import override_price
from tests.browser import report_page
from tests.flows.review.chain import ANN, RULES, approve, reject, routes, run, sellthrough, view
from tests.planned_chain import AS_OF, execute, query

MARKUP = '<script>alert(1)</script> & "Sons"'


def names_in(folder):
    return {p.relative_to(folder).as_posix() for p in folder.rglob("[!.]*") if p.is_file()}


def test_a_store_has_its_own_lines_with_names_sizes_and_prices_as_on_a_ticket(chain, tmp_path):
    execute(chain, "UPDATE stores SET name = '=Mill & Lane'; UPDATE loads SET currency = 'EUR'")
    reject(chain, "COAT", part="transfers")
    override_price(chain, "COAT", [], 41.5, ANN)
    assert "the files of 5 stores" in sellthrough(f"handover {tmp_path}")
    text = (tmp_path / "by_store" / "E.csv").read_text()
    rows = [row for row in csv.DictReader(io.StringIO(text)) if row["name"].startswith("Coat")]
    assert [row["size"] for row in rows] == ["S", "M", "L", "XL"]
    assert {(r["store_name"], r["old_price"], r["new_price"]) for r in rows} == {
        ("'=Mill & Lane", "60.00", "41.50")
    }
    book = openpyxl.load_workbook(tmp_path / "by_store" / "E.xlsx")
    assert book.sheetnames == ["Price changes", "To send", "To receive"]
    name, price = book["Price changes"]["B2"], book["Price changes"]["G2"]
    assert (name.data_type, price.value, price.number_format) == ("s", 60, r"\€#,##0.00")
    sent = view(chain, "pick_list").query("from_store_id == 'E'").units.sum()
    assert sum(cell.value for cell in book["To send"]["G"][1:]) == sent > 0

    with zipfile.ZipFile(io.BytesIO(handover_zip(chain)[0])) as archive:
        assert set(archive.namelist()) == names_in(tmp_path)
        assert archive.read("by_store/E.csv") == (tmp_path / "by_store" / "E.csv").read_bytes()


def test_a_store_with_no_units_on_the_shelf_or_on_the_way_is_not_told_to_reticket(chain):
    execute(
        chain,
        f"""UPDATE inventory SET on_hand = 0 WHERE store_id <= 'C' AND product_id LIKE 'COAT%';
            INSERT INTO deliveries (product_id, store_id, date, units)
            VALUES ('COAT-M', 'B', DATE '{AS_OF}' + 10, 5)""",
    )
    run(RULES["shared"] | {"no_receive": ["B", "C"], "price_zone": "chain"})
    override_price(chain, "COAT", [], 30, ANN)
    told = view(chain, "price_changes", "COAT").groupby("store_id").units.agg(["sum", "size"])
    assert "A" in {receiver for _, receiver in routes(chain, "COAT")}
    assert told.loc[["A", "B"]].to_numpy().tolist() == [[0, 4], [0, 4]]
    assert "C" not in told.index


def test_a_packing_list_has_its_parcels_lines_as_text(chain, tmp_path):
    execute(chain, f"UPDATE stores SET name = '{MARKUP}'; UPDATE products SET name = '{MARKUP}'")
    write_handover(chain, tmp_path)
    parcel = query(chain, "SELECT * FROM current_shipments ORDER BY units DESC").iloc[0]
    name = f"{parcel.from_store_id} to {parcel.to_store_id}.html"
    with report_page(tmp_path / "packing_lists" / name) as page:
        *units, total = map(int, page.locator("td.units").all_inner_texts())
        assert page.locator(".ends b").all_inner_texts() == [MARKUP] * 2
        assert page.locator("td", has_text=MARKUP).count() == parcel.products
    assert sum(units) == total == parcel.units


def test_a_second_handover_clears_its_own_stale_files_and_nothing_else(chain, tmp_path):
    (tmp_path / "by_store").mkdir()
    theirs = {"notes.txt", "by_store/rota.csv", "by_store/A.csv"}
    for name in theirs:
        (tmp_path / name).write_text("theirs")
    assert "by_store/A.csv" in write_handover(chain, tmp_path).warnings[-1]
    edited, *untouched = sorted((tmp_path / "packing_lists").iterdir())
    edited.write_text("with my notes")
    assert untouched

    reject(chain)
    assert write_handover(chain, tmp_path).parcels == 0
    assert {p.name for p in edited.parent.iterdir()} == {f"{edited.name}.old"}
    kept = {name for name in names_in(tmp_path) if (tmp_path / name).read_bytes() == b"theirs"}
    assert kept == {"notes.txt", "by_store/rota.csv", "by_store/A.csv.old"}
    assert (tmp_path / "by_store" / "E.csv").read_text().count("\n") == 1


def test_handing_over_half_of_a_styles_plan_is_warned_of(chain, tmp_path):
    approve(chain, "COAT", part="prices")
    approve(chain, "BAG", "DRESS", "KNIT")
    left_out, in_part = write_handover(chain, tmp_path, approved_only=True).warnings
    assert ("COAT, SKIRT." in left_out, "whole: COAT." in in_part) == (True, True)


@pytest.mark.parametrize(
    ("store_id", "name"), [("007", "007"), ("Malmö C/1", "Malmö-C-1"), ("../up", "up")]
)
def test_a_file_name_stays_close_to_the_stores_id(store_id, name):
    assert file_names([store_id]) == {store_id: name}


def test_file_names_are_safe_and_distinct():
    rng = random.Random(0)
    lengths = [rng.choice([1, 2, 3, 200]) for _ in range(500)]
    store_ids = {"".join(rng.choices("aA/\\. -~é店\0:", k=length)) for length in lengths}
    names = file_names(store_ids | {"CON"}).values()
    assert len({name.casefold() for name in names}) == len(names)
    assert "CON" not in names
    for name in names:
        assert 0 < len(f"{name} to {name}.html".encode()) <= 255
        assert not set(name) & set('/\\.:*?"<>| \0')
