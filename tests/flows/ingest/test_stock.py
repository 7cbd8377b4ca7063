import pytest

from flows.ingest.limits import InputError
from tests.flows.ingest.exports import HEADER, counts, sales, select, stock, stored

DAY = "2025-03-03,A,P"
STOCK = "SELECT date::text, on_hand FROM inventory"
COUNT = "date,store_id,product_id,on_hand"


def test_stock_counted_by_size_is_added_up(load, database):
    lines = ["S,2", "M,2", "L,5", "L,5"]
    header = "date,store,sku,Size,on_hand"
    load(sales(*(f"{DAY},{line}" for line in lines), header=header, name="inventory.csv"))
    assert select(database, STOCK) == [("2025-03-03", 9)]


def test_other_repeated_counts_are_added_only_when_asked(load, database):
    counts = sales(f"{DAY},2", f"{DAY},2", header="date,store,sku,stock", name="inventory.csv")
    assert 'repeated_rows = "sum"' in str(load(counts))
    assert select(database, STOCK) == [("2025-03-03", 2)]
    load(counts, repeated_rows="sum")
    assert select(database, STOCK) == [("2025-03-03", 4)]


def test_a_periods_stock_is_known_only_if_every_size_has_a_line(load, database):
    lines = [f"{DAY},1,10,6,S", f"{DAY},1,10,7,M", f"{DAY},1,10,5,S", "2025-03-04,A,P,5,10,0,S"]
    summary = load(sales(*lines, header=f"{HEADER},on_hand,Size"))
    assert stored(database, "units, on_hand") == [(3, 12), (5, None)]
    assert "only some of a product's sizes, read as blank: 1." in str(summary)


@pytest.mark.parametrize(
    ("header", "date"),
    [
        ("Date,Store,SKU,Closing Stock", "2025-03-04"),
        ("Week Ending,Store,SKU,SOH", "2025-03-04"),
        ("Date,Store,SKU,Opening Stock", "2025-03-03"),
    ],
)
def test_closing_stock_is_the_next_days_opening_stock(load, database, header, date):
    load(sales(f"{DAY},4", header=header, name="inventory.csv"))
    assert select(database, STOCK) == [(date, 4)]


@pytest.mark.parametrize(
    ("figure", "record"),
    [("-2", (None, -2)), ("9999", (None, 9999)), ("2.5", (3, None)), ("0", (0, None))],
)
def test_negative_and_placeholder_stock_is_unknown_and_not_zero(load, database, figure, record):
    load(counts(f"{DAY},{figure}") | sales(f"{DAY},1,10,{figure}", header=f"{HEADER},on_hand"))
    assert stock(database, "on_hand, invalid_stock") == [record]
    assert stored(database, "on_hand, invalid_stock") == [record]


def test_nines_among_like_figures_are_stock_unless_the_settings_say_not(load, database):
    export = counts(f"{DAY},999", "2025-03-03,A,Q,1020")
    load(export)
    assert stock(database, "on_hand") == [(999,), (1020,)]
    load(export, placeholder_stock=[999])
    assert stock(database, "on_hand") == [(None,), (1020,)]


def test_a_zero_price_is_blank(load, database):
    load(counts(f"{DAY},2,0", header=f"{COUNT},price"))
    assert stock(database, "on_hand, price") == [(2, None)]


def test_a_figure_that_is_untracked_or_unreadable_is_unknown_and_not_missing(load, database):
    lines = [f"{DAY},Not tracked", "2025-03-03,A,Q,1O", "2025-03-03,B,P,4"]
    summary = load(counts(*lines, "2025-03-03,B,Q,not stocked"), max_rejected_share=0.5)
    assert stock(database) == [("A", "P", None), ("A", "Q", None), ("B", "P", 4)]
    assert summary.rows_rejected == 1


def test_only_stock_that_can_be_sold_is_counted(load, database):
    lines = [
        f"{DAY},5,Available",
        f"{DAY},7,In Transit",
        f"{DAY},1,Window",
        "2025-03-03,A,Q,2,Damaged",
    ]
    export = counts(*lines, header=f"{COUNT},Stock Status")
    with pytest.raises(InputError, match=r'"Window" \(1\).*input.stock_states'):
        load(export)
    load(export, stock_states={"Window": "on-hand"})
    assert stock(database) == [("A", "P", 6), ("A", "Q", 0)]


@pytest.mark.parametrize("title", ["Location", "Zone", "Bin name", "Storage Location"])
def test_places_within_a_store_add_up_before_the_sign_is_judged(load, database, title):
    lines = [f"{DAY},-2,Floor", f"{DAY},5,Back", f"{DAY},5,Loft"]
    load(counts(*lines, header=f"Date,Store,SKU,SOH,{title}"))
    assert stock(database) == [("A", "P", 8)]


def test_a_place_with_an_identifier_of_its_own_is_added_to_its_store(load, database):
    load(counts(f"{DAY},3", "2025-03-03,A back room,P,3"), places={"A back room": "A"})
    assert stock(database) == [("A", "P", 6)]


@pytest.mark.parametrize(
    ("header", "lines"),
    [
        (COUNT, ["2025-03-03 18:30,A,P,4", "2025-03-03 08:00,A,P,9"]),
        (f"{COUNT},Time", [f"{DAY},9,8:00 AM", f"{DAY},4,6:30 PM"]),
        (COUNT, ["45719.7708333,A,P,4"]),
    ],
)
def test_the_days_last_count_stands_with_its_time(load, database, header, lines):
    load(counts(*lines, header=header))
    assert stock(database, "date::text, counted_at::text, on_hand") == [
        ("2025-03-03", "18:30:00", 4)
    ]


@pytest.mark.parametrize(
    ("name", "flag", "when"),
    [
        ("inventory_2025-10-27.csv", None, ("2025-10-27", None)),
        ("inventory 20251027-1830.csv", None, ("2025-10-27", "18:30:00")),
        ("inventory_27.10.2025.csv", None, ("2025-10-27", None)),
        ("inventory_2025-10-27.csv", "2025-10-20", ("2025-10-20", None)),
    ],
)
def test_a_file_without_dates_takes_one_from_the_flag_or_its_name(load, database, name, flag, when):
    load(counts("A,P,4", header="Store,SKU,SOH", name=name), stock_date=flag)
    assert stock(database, "date::text, counted_at::text") == [when]


@pytest.mark.parametrize("name", ["inventory.csv", "inventory_03-04-2025.csv"])
def test_a_file_with_no_sure_date_is_refused(load, name):
    with pytest.raises(InputError, match="--stock-date"):
        load(counts("A,P,4", header="Store,SKU,SOH", name=name))


def test_a_partial_count_replaces_only_what_it_lists_and_is_recorded_so(load, database):
    load(counts(f"{DAY},4", "2025-03-03,A,Q,9"), stock_counts="full")
    load(counts(f"{DAY},3", "2025-03-03,B,Q,1"), stock_counts="partial")
    assert stock(database) == [("A", "P", 3), ("A", "Q", 9), ("B", "Q", 1)]
    recorded = select(
        database, "SELECT store_id, all_products FROM coverage ORDER BY load_number, 1"
    )
    assert recorded == [("A", True), ("A", False), ("B", False)]
