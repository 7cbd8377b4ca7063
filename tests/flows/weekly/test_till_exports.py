from benchmarks.facts import till_agreement


def test_till_lines_give_the_clean_files_stock_and_nearly_their_tickets_and_plan(
    new_database, tmp_path
):
    """No sales can show the ticket of a store that has sold nothing since its own markdown."""
    for export, found in till_agreement(new_database, tmp_path, seed=7, products=8).items():
        assert found["same stock"] == 1, export
        assert found["same ticket"] >= 0.95, export
        assert found["same new price"] >= 0.85, export
        assert found["gap in expected revenue"] <= 0.02, export
