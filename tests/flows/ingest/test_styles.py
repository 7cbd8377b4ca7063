import pytest

from core.errors import SellthroughError
from db.catalogue import read_chain
from flows.config.rules import RuleSettings
from flows.ingest.limits import InputError
from flows.terms import read_terms
from tests.flows.ingest.exports import CATALOGUE, counts, sales, select, stock, stored

STORES = {"stores.csv": CATALOGUE["stores.csv"]}
COAT = [("COAT-L", "COAT", "L"), ("COAT-S", "COAT", "S")]
BY_SIZE = "date,store,{},Colour,Size,"


def products(header, *lines):
    return STORES | sales(*lines, header=header, name="products.csv")


def styles(database):
    return sorted(select(database, "SELECT product_id, style_id, size FROM products"))


def history(key):
    sold = [
        "2025-09-01,A,COAT,Navy,S,1,40",
        "2025-09-01,A,COAT,Navy,l,2,40",
        "2025-09-01,A,COAT,Red,S,4,40",
    ]
    held = ["2025-09-08,A,COAT,Navy,S,5", "2025-09-08,A,COAT,Navy,L,6", "2025-09-08,A,COAT,Red,S,7"]
    header = BY_SIZE.format(key)
    return counts(*held, header=header + "on_hand") | sales(*sold, header=header + "units,price")


@pytest.mark.parametrize("title", ["style_id", "Style", "Style No.", "Parent SKU", "item_group_id"])
def test_a_sku_for_each_size(load_files, database, title):
    summary = load_files(products(f"SKU,{title},Size,RRP", "COAT-S,COAT,S,40", "COAT-L,COAT,L,40"))
    assert styles(database) == COAT
    assert "Styles whose sizes will share a price: 1, with 2 products." in str(summary)


def test_a_file_without_styles_leaves_them_as_they_are(load_files, database):
    lines = ["COAT-S,COAT,S,40", "COAT-L,COAT,L,40", "HAT,HAT,,9"]
    load_files(products("SKU,style_id,size,RRP", *lines))
    load_files(products("SKU,RRP", "COAT-S,45", "COAT-L,45", "HAT,8"))
    assert styles(database) == [*COAT, ("HAT", "HAT", None)]


def test_a_size_may_be_the_end_of_the_sku(load_files, database):
    load_files(products("SKU,Style,RRP", "COAT-S,COAT,40", "COAT-L,COAT,40"))
    assert styles(database) == COAT


def test_barcodes_are_grouped_by_their_names(load_files, database):
    load_files(
        products("EAN,Style,Name,Size,RRP", "17,Alba,Coat Small,S,40", "29,Alba,Coat Large,L,40")
    )
    assert styles(database) == [("17", "Alba", "S"), ("29", "Alba", "L")]


@pytest.mark.parametrize(
    "lines",
    [
        ["SKU,Style,Size,RRP", "A1,Casual,S,40", "A2,Casual,M,40", "B1,Casual,S,40"],
        ["SKU,Style,Size,RRP", "A,Casual,S,40", "B,Casual,M,25", "C,Casual,L,60"],
        ["SKU,Style,Size,Name,RRP", "1,Casual,S,Tee,40", "2,Casual,M,Cap,40", "3,Casual,L,Top,40"],
        ["SKU,Style,RRP", "AW-1,Casual,40", "AW-2,Casual,40", "AW-3,Casual,40"],
    ],
)
def test_a_style_such_as_casual_is_no_style_id(load_files, database, lines):
    assert '"Style" is not taken as style_id' in str(load_files(products(*lines)))
    assert [style for _, style, _ in styles(database)] == [None] * 3
    load_files(products(*lines), columns={"products": {"style_id": "Style"}})
    assert [style for _, style, _ in styles(database)] == ["Casual"] * 3


def test_each_colour_is_a_style_even_if_it_comes_later(load_files, database):
    header = "SKU,style_id,Colour,Size,RRP"
    load_files(products(header, "1,COAT,Navy,S,40", "2,COAT,Navy,L,40"))
    load_files(products(header, "3,COAT,Red,S,40", "4,COAT,Red,M,40"))
    assert [style for _, style, _ in styles(database)] == ["COAT"] * 2 + ["COAT-Red"] * 2


@pytest.mark.parametrize(
    ("key", "lines", "settings"),
    [
        (
            "Style",
            ["Style,Colour,Size,RRP", "COAT,Navy,S,40", "COAT,Navy,L,40", "COAT,Red,S,40"],
            {},
        ),
        (
            "style_id",
            ["style_id,colour,size,RRP", "COAT,Navy,S,40", "COAT,Navy,L,40", "COAT,Red,S,40"],
            {},
        ),
        ("Style Code", ["Style Code,Color,RRP", "COAT,Navy,40", "COAT,Red,40"], {}),
        ("Item", ["Item,Colour,RRP", "COAT,Navy,40", "COAT,Red,40"], {"sizes": "apart"}),
    ],
)
def test_style_colour_and_size_with_no_sku(load_files, database, key, lines, settings):
    files = products(*lines) | history(key)
    assert load_files(files, **settings).rows_rejected == 0
    by_size = {product.upper(): units for _, product, units in stock(database)}
    assert by_size == {"COAT-NAVY-L": 6, "COAT-NAVY-S": 5, "COAT-RED-S": 7}
    assert sorted(units for *_, units in stored(database)) == [1, 2, 4]
    assert {style for _, style, _ in styles(database)} == {"COAT-Navy", "COAT-Red"}
    for again in (files, products(*lines), history(key)):
        assert not load_files(again).changed


def test_sales_by_style_and_size_find_the_catalogues_skus(load_files, database):
    lines = ["1,COAT,Navy,S,40", "2,COAT,Navy,L,40", "3,COAT,Red,S,40"]
    load_files(products("SKU,Style,Colour,Size,RRP", *lines) | history("Style"))
    assert stock(database) == [("A", "1", 5), ("A", "2", 6), ("A", "3", 7)]
    with pytest.raises(
        InputError, match=r"row 2: Style is \"COAT\". .* not in this row's colour and size"
    ):
        load_files(counts("2025-09-15,A,COAT,Red,XL,1", header=BY_SIZE.format("Style") + "on_hand"))


def test_a_colour_or_size_may_be_spelt_another_way(load_files, database):
    lines = ["1,MÖ1,Navy,8.5,40", "2,MÖ1,NAVY,10,40", "3,MÖ1,Red,10,40"]
    held = ['2025-09-08,A,MO\u03081,navy,"8,5",5', "2025-09-08,A,MÖ1,Navy,10.0,6"]
    header = BY_SIZE.format("Style") + "on_hand"
    load_files(products("SKU,Style,Colour,Size,RRP", *lines) | counts(*held, header=header))
    assert stock(database) == [("A", "1", 5), ("A", "2", 6)]
    with pytest.raises(InputError, match=r"That is a style\. Add a column"):
        load_files(counts("2025-09-15,A,MÖ1,3"))


@pytest.mark.parametrize(
    "lines", [["Style,RRP", "COAT,40"], ["SKU,Size,RRP", "COAT,S,40", "COAT,L,40"]]
)
def test_files_that_were_summed_over_sizes_still_are(load_files, database, lines):
    summary = load_files(products(*lines) | history("Style"))
    assert stock(database) == [("A", "COAT", 18)]
    assert stored(database) == [("2025-09-01", "A", "COAT", 7)]
    assert styles(database) == [("COAT", None, None)]
    assert 'sizes were added together: 1. To plan by size, set sizes = "apart"' in str(summary)


def test_a_product_that_is_stored_whole_stays_whole(load_files, database):
    files = products("Style,Size,RRP", "COAT,S,40", "COAT,L,40") | history("Style")
    load_files(files, sizes="summed")
    assert 'sizes = "apart"' in str(load_files(files))
    assert stock(database) == [("A", "COAT", 18)]


def test_sizes_that_disagree_are_named_and_planned_alike(load_files, database):
    summary = load_files(
        products(
            "SKU,style_id,size,list_price,category,unit_cost,season_end",
            "1,COAT,S,40,Coats,10,2025-11-02",
            "2,COAT,M,40,Sale,12,",
            "3,COAT,L,40,Coats,11,2025-11-09",
            "4,COAT,XXL,44,Coats,13,2025-11-02",
        )
    )
    for what in ("list prices", "season ends", "categories"):
        assert f"Styles whose sizes have different {what}" in str(summary)
    rules = RuleSettings(product={"COAT": {"max_markdowns": 1}, "3": {"floor_price": 20}})
    with database.connect() as connection:
        catalogue = read_chain(connection).catalogue
        terms, _ = read_terms(connection, catalogue, rules)
        clashing = RuleSettings(product={"1": {"floor_price": 9}, "3": {"floor_price": 20}})
        with pytest.raises(SellthroughError, match="disagree on floor_price"):
            read_terms(connection, catalogue, clashing)
    assert (catalogue.styles, set(catalogue.category)) == (((0, 1, 2), (3,)), {"Coats"})
    assert terms[0] == terms[1] == terms[2]
    assert (str(terms[1].season_end), terms[1].unit_cost) == ("2025-11-09", 12)
    assert [(t.rules.max_markdowns, t.rules.floor_price) for t in terms[2:]] == [(1, 20), (1, None)]


@pytest.mark.parametrize(
    ("preset", "lines"),
    [
        (
            "shopify",
            [
                "Handle,Title,Option1 Name,Option1 Value,Option2 Name,Option2 Value,"
                "Variant SKU,Variant Price",
                "coat,Coat,Color,Navy,Size,S,1,40",
                "coat,,,Navy,,L,2,40",
                "card,Card,Value,10,,,3,10",
            ],
        ),
        (
            "square",
            [
                "Item Name,Variation Name,SKU,Price",
                'coat,"S, Navy",1,40',
                'coat,"L, Navy",2,40',
                "card,Regular,3,10",
            ],
        ),
        (
            "woocommerce",
            [
                "Type,SKU,Name,Regular price,Parent,Attribute 1 name,Attribute 1 value(s),"
                "Attribute 2 name,Attribute 2 value(s)",
                'variable,coat,Coat,,,Size,"S, L",Colour,Navy',
                "variation,1,Coat - S,40,coat,Size,S,Colour,Navy",
                "variation,2,Coat - L,40,coat,Size,L,Colour,Navy",
                "simple,3,Card,10,,,,,",
            ],
        ),
    ],
)
def test_presets_find_sizes_among_the_variants_options(load_files, database, preset, lines):
    load_files(products(*lines), preset=preset)
    assert styles(database) == [("1", "coat-Navy", "S"), ("2", "coat-Navy", "L"), ("3", None, None)]
