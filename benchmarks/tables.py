"""Results printed as the manual's tables."""


def print_table(header, rows):
    """`header` is the columns' names with " | " between them. Rows are printed as they come."""
    print(f"\n| {header} |\n| --- |" + " ---: |" * header.count("|"))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
