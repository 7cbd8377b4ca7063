import pyarrow as pa
from hypothesis import example, given, settings
from hypothesis import strategies as st
from sqlalchemy import text

from db.bulk import copy_in

words = st.none() | st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=8)
figures = st.none() | st.lists(st.floats(allow_nan=False), max_size=3)


@settings(max_examples=40)
@example([("", []), (None, None), ('a"b,\n\\.\n', [1e-7, 2.5]), ("\\.", [0.0]), ("NULL", [1e22])])
@given(st.lists(st.tuples(words, figures), min_size=1, max_size=5))
def test_rows_arrive_as_they_were_sent(engine, rows):
    schema = pa.schema({"word": pa.string(), "figures": pa.list_(pa.float64())})
    with engine.connect() as connection:
        connection.execute(text("CREATE TABLE sent (word text, figures float8[])"))
        copy_in(connection, "sent", pa.table(list(zip(*rows, strict=True)), schema=schema))
        assert connection.execute(text("TABLE sent")).all() == rows
