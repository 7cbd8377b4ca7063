import pytest

from flows.ingest.limits import InputError
from tests.flows.ingest.exports import sales, stored

STORES = {"stores.csv": "store_id\nMalmö\n0017\n90.750\n"}


def test_an_accent_written_apart_from_its_letter_matches_the_catalogue(load, database):
    load(STORES | sales("2025-03-03,Malmo\u0308,P,1,10", "2025-03-03,Malmö,P,2,10"))
    assert stored(database, "store_id, units") == [("Malmö", 3)]


@pytest.mark.parametrize(
    ("written", "listed"), [("17", "0017"), ("'0017", "0017"), ("90.75", "90.750"), ("a", "A")]
)
def test_a_near_miss_is_named_but_never_matched(load, written, listed):
    with pytest.raises(InputError, match=f'"{written}" is not "{listed}"'):
        load(STORES | sales(f"2025-03-03,{written},P,1,10"))


def test_dated_totals_are_left_out_without_spoiling_the_file(load, database):
    load(sales("2025-03-03,A,P,1,10", "2025-03-03,All Stores,P,1,10", "2025-03-03,A,Total,1,10"))
    assert stored(database) == [("2025-03-03", "A", "P", 1)]


def test_barcodes_that_a_spreadsheet_has_rounded_are_pointed_out(load):
    assert "seems to have rounded" in str(load({"products.csv": "sku,price\n4.00638E+12,3\n"}))
