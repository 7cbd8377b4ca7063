import pytest

from flows.ingest.limits import InputError
from tests.flows.ingest.exports import HEADER, sales, select


def priced(price, header=HEADER, name="sales.csv"):
    return sales(f"2025-03-03,A,P,1,{price}", header=header, name=name)


def coded(code):
    return priced(f"10,{code}", f"{HEADER},Currency")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (priced("10 €"), priced("$10")),
        (coded("USD"), coded("CAD")),
        (priced("10", f"{HEADER} (GBP)"), coded("eur")),
        ({"products.csv": "product_id,list_price\nP,200 kr\n"}, priced("£10")),
    ],
)
def test_a_load_in_another_currency_than_the_stored_is_refused(load, first, second):
    load(first)
    with pytest.raises(InputError, match="but the stored amounts are in"):
        load(second)


def test_files_of_one_load_must_share_a_currency(load):
    with pytest.raises(InputError, match=r'sales.csv is in "\$", but products.csv is in "€"'):
        load({"products.csv": "product_id,list_price\nP,20 €\n"} | priced("$10"))


def test_a_sign_goes_with_any_code_that_it_stands_for(load, database):
    for export in (priced("$10"), coded("CAD"), priced("11")):
        load(export)
    found = select(database, "SELECT currency FROM loads WHERE kind = 'sales' ORDER BY load_id")
    assert found == [("$",), ("CAD",), (None,)]


def test_the_setting_holds_files_to_a_currency_and_lets_it_change(load):
    load(coded("BGN"))
    with pytest.raises(InputError, match='the settings give "EUR"'):
        load(coded("BGN"), currency="EUR")
    assert load(priced("5 €"), currency="EUR").changed
