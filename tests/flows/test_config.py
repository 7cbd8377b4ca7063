import pytest

from core.errors import SellthroughError
from flows.config import Config, load_config, parse_config

OVERRIDES = """
[rules]
price_points = [30, 20]
max_markdowns = 2
transfer_cost = 1.5
[rules.category.Coats]
discounts = [0, 50]
max_markdowns = 1
[rules.product."0017"]
max_markdowns = false
markdown_only = false
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "chain.toml").write_text(text, encoding=encoding)
        return load_config(tmp_path / "chain.toml")

    return read


def test_a_product_overrides_its_category_which_overrides_the_chain(read):
    rules = read(OVERRIDES).rules
    chain, coat, one = (
        rules.for_product(*key) for key in [("1", None), ("2", "Coats"), ("0017", "Coats")]
    )
    assert [each.max_markdowns for each in (chain, coat, one)] == [2, 1, None]
    assert [each.ladder(40) for each in (chain, coat, one)] == [[30, 20], [40, 20], [40, 20]]
    assert (one.transfer_cost, one.markdown_only, coat.markdown_only) == (1.5, False, True)


def test_settings_mean_the_same_after_being_stored_or_sent_as_json(read):
    config = read(OVERRIDES)
    again = parse_config(config.model_dump(mode="json"), "stored")
    for key in [("1", None), ("2", "Coats"), ("0017", "Coats")]:
        assert again.rules.for_product(*key) == config.rules.for_product(*key)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[rules]\nmin_first_markdown_pct = 0.2", "write 20 and not 0.2"),
        ("[rules]\nmin_first_markdown_pct = 30\nmax_step_pct = 20", "is above max_step_pct"),
        (
            "[rules]\ntransfer_costs = 1",
            'rules: unknown key "transfer_costs". Did you mean "transfer_cost"?',
        ),
        ("[rule]", 'Did you mean "rules"?'),
        ("max_markdowns = 2", r"It belongs under \[rules\]"),
        ("[rules]\npolicy = 'heur1'", "above the first heading"),
        ("[rules.category.Coats]\nfloor_prise = 1", 'rules.category.Coats: .* "floor_price"'),
        ("policy = 'heur'", 'Did you mean "heur1"?'),
        ("[rules]\ndiscounts = [0, 100]", "rules.discounts is 100"),
        ("[rules]\ndiscounts = [0, 0.1, 0.2]", "percent"),
        ("[rules]\ntransfer_cost = nan", "rules.transfer_cost is nan"),
        ("[rules]\nmax_markdowns = true", "max_markdowns is true"),
        ("[rules]\ndiscounts = [0]\nprice_points = [5]", "not both"),
        ("[rules", "is not valid TOML.*"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_its_mend(read, text, message):
    with pytest.raises(SellthroughError, match=f"chain.toml.*{message}"):
        read(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_a_windows_editor_reads_the_same(read, encoding):
    assert read("[rules]\r\nno_send = ['Malmö']", encoding).rules.no_send == ["Malmö"]


def test_a_legacy_code_page_is_refused_by_line(read):
    with pytest.raises(SellthroughError, match="line 2: not UTF-8"):
        read("[rules]\nno_send = ['Malmö']", "cp1252")


def test_no_file_means_the_defaults_and_a_missing_one_is_an_error(tmp_path):
    assert load_config(None) == Config()
    with pytest.raises(SellthroughError, match="Cannot read"):
        load_config(tmp_path / "absent.toml")
