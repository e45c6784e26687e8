"""Print a benchmark's results in the form that the manual uses."""

import pandas as pd


def print_table(table: pd.DataFrame, corner: str = "") -> None:
    """Print a Markdown table. Its first column is the index, under the heading `corner`."""
    rule = ["---"] * (1 + len(table.columns))
    for cells in ([corner, *table.columns], rule, *table.itertuples()):
        print("|", " | ".join(map(str, cells)), "|")
    print(flush=True)
