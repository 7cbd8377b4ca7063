"""Small input files, and ways to see what became of them."""

import io

import openpyxl

CATALOGUE = {
    "stores.csv": "store_id,region\nA,North\nB,South\nC,South\n",
    "products.csv": "product_id,list_price\nP,20\nQ,30\n",
}
HEADER = "date,store_id,product_id,units,price"


def write_folder(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def sales(*lines, header=HEADER, name="sales.csv"):
    return {name: "\n".join([header, *lines, ""])}


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book)


def saved(book):
    book.save(content := io.BytesIO())
    return content.getvalue()


def select(engine, query):
    with engine.connect() as connection:
        return [tuple(row) for row in connection.exec_driver_sql(query)]


def stored(engine, columns="date::text, store_id, product_id, units"):
    return select(engine, f"SELECT {columns} FROM sales ORDER BY date, store_id, product_id")


def counts(*lines, header="date,store_id,product_id,on_hand", name="inventory.csv"):
    return sales(*lines, header=header, name=name)


def stock(engine, columns="store_id, product_id, on_hand"):
    return select(engine, f"SELECT {columns} FROM inventory ORDER BY date, store_id, product_id")


def net(engine):
    """The units and takings of all weeks, as analysts see them."""
    return select(engine, "SELECT sum(units)::int, sum(revenue)::float FROM weekly_sales")[0]
