from datetime import date

import pandas as pd
import pytest

from sellthrough.demo import write_demo_chain

PAIR = ["product_id", "store_id"]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    chain = write_demo_chain(folder)
    return chain, {path.stem: pd.read_csv(path) for path in folder.iterdir()}


def contents(folder, **arguments):
    write_demo_chain(folder, stores=3, products=4, **arguments)
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_seed_alone_decides_the_files(tmp_path):
    assert contents(tmp_path / "a", seed=1) == contents(tmp_path / "b", seed=1)
    assert contents(tmp_path / "a", seed=1) != contents(tmp_path / "c", seed=2)


def test_the_chain_can_be_moved_to_any_date(tmp_path):
    chain = write_demo_chain(tmp_path, stores=2, products=1, as_of=date(2031, 3, 5))
    assert chain.last_season_end < chain.season_start < chain.as_of < chain.season_end
    assert pd.read_csv(tmp_path / "sales.csv")["date"].max() == "2031-02-26"


def test_the_stock_counts_differ_by_exactly_what_was_sold(demo):
    _, files = demo
    counts = files["inventory"].sort_values("date").groupby(PAIR)["on_hand"]
    sold = files["sales"].groupby(PAIR)["units"].sum()
    assert (counts.first() - counts.last()).equals(sold)


def test_some_stores_have_sold_out_while_others_hold_plenty(demo):
    chain, files = demo
    today = files["inventory"].query(f"date == '{chain.as_of}'").groupby("product_id")["on_hand"]
    assert today.ngroups == 40
    assert ((today.min() == 0) & (today.max() >= 20)).sum() >= 5


def test_every_category_was_marked_down_to_several_depths_last_season(demo):
    chain, files = demo
    sales = files["sales"].merge(files["products"]).query(f"date < '{chain.season_start}'")
    depth = (1 - sales["price"] / sales["list_price"]).round(2)
    assert depth.groupby(sales["category"]).nunique().min() >= 4


def test_the_sized_chain_accounts_for_every_unit(tmp_path):
    chain = write_demo_chain(tmp_path, stores=3, products=20, sizes=True)
    files = {path.stem: pd.read_csv(path) for path in tmp_path.iterdir()}
    assert set(files["products"].groupby("style_id")["size"].nunique()) == {5}
    deliveries = files["deliveries"]
    due = deliveries.date >= str(chain.as_of)
    assert 0 < due.sum() < len(due)
    counts = files["inventory"].sort_values("date").groupby(PAIR).on_hand
    sold, came = (rows.groupby(PAIR).units.sum() for rows in (files["sales"], deliveries[~due]))
    left = counts.first().sub(sold, fill_value=0).add(came, fill_value=0)
    assert (left == counts.last()).all()
