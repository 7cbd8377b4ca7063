import gzip
import io
import subprocess
import sys
import zipfile

import pyarrow as pa
import pyarrow.parquet
import pytest

from flows.ingest import limits
from flows.ingest.limits import InputError
from tests.flows.ingest.exports import HEADER, sales, workbook, write_folder

ROW = "2025-03-03,A,P,1,10"
WIDE = HEADER.split(",") + [f"c{n}" for n in range(limits.COLUMNS)]
LONG = "x" * (limits.CELL_CHARACTERS + 1)

# The cap is on memory that the process may ask for, so passing it is a MemoryError.
REFUSE_UNDER_A_CAP = """
import resource, sys
from pathlib import Path
import psutil
from flows.config.input import InputSettings
from flows.ingest.formats.opening import open_sheet
from flows.ingest.layouts import SALES
from flows.ingest.limits import InputError

cap = psutil.Process().memory_info().data + 200 * 2**20
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
for path in sorted(Path(sys.argv[1]).iterdir()):
    try:
        open_sheet(path, SALES, InputSettings())
    except InputError as error:
        print(error)
"""


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (sales(header=",".join(WIDE)), "500 columns"),
        ({"sales.xlsx": workbook(a=[WIDE])}, "500 columns"),
        (sales(ROW, f"2025-03-03,A,{LONG},1,10"), "row 3 is past the limit of 10,000 characters"),
        (sales(ROW, LONG * 20), "row 3 is past the limit of 10,000 characters"),
        ({"stores.csv": f"store_id\n{'x' * 201}\n"}, "at most 200 characters"),
        (
            {"inventory.csv": "date,store_id,product_id,on_hand\n2025-03-03,A,P,10000001\n"},
            "row 2: the stock is past the limit of 10,000,000 units",
        ),
        (
            {"products.csv": "sku,price,season_start,season_end\nP,9,2025-01-01,9999-12-31\n"},
            "row 2: the season is past the limit of 260 weeks",
        ),
    ],
)
def test_input_past_a_limit_is_refused_by_name(load, files, message):
    with pytest.raises(InputError, match=message):
        load(files)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_huge_input_is_refused_without_being_held_in_memory(tmp_path):
    mebibyte = f"{ROW}\n".encode() * (limits.MIB // 20)
    with zipfile.ZipFile(book := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", "")
        archive.writestr("xl/sharedStrings.xml", bytes(40 * limits.MIB))
    with zipfile.ZipFile(long_cell := io.BytesIO(), "w") as archive:
        archive.writestr("[Content_Types].xml", "")
        archive.writestr("xl/worksheets/sheet1.xml", b"<t>" + b"x" * 3 * limits.MIB)
    table = pa.table({"units": pa.nulls(limits.ROWS + 1, pa.int8())})
    pyarrow.parquet.write_table(table, rows := io.BytesIO())
    files = {
        "a.csv.gz": gzip.compress(f"{HEADER}\n".encode()) + gzip.compress(mebibyte) * 4000,
        "b.csv.gz": gzip.compress(b"x" * limits.MIB) * 4000,
        "c.xlsx": book.getvalue(),
        "d.parquet": rows.getvalue(),
        "f.csv.gz": gzip.compress(mebibyte.replace(b"\n", b"\r"), 1) * 4000,
        "g.csv.gz": gzip.compress(f"{ROW}{',' * 400}\n".encode() * 2500, 1) * 4000,
        "h.xlsx": long_cell.getvalue(),
    }
    with (write_folder(tmp_path, files) / "e.csv").open("wb") as sparse:
        sparse.truncate(limits.FILE_BYTES + 1)

    command = [sys.executable, "-c", REFUSE_UNDER_A_CAP, tmp_path]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    expected = ["000 rows", "bytes in a line", "200 times its", "000 rows", "MiB in a file"]
    expected += ["000 rows", "000 cells", "characters in a cell"]
    assert [words in line for words, line in zip(expected, said, strict=True)] == [True] * 8
