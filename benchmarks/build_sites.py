"""Build the benchmark sites from your own clones of the repositories that publish their series.

Usage: python benchmarks/build_sites.py CLONES OUT [NAME...]

It downloads nothing. For each clone that CLONES lacks, it prints the command that makes it. Each
site becomes a folder in OUT, with its series, its site file, and its credits and terms.
"""

import argparse
import shlex
import shutil
import sys
from pathlib import Path

from sites.recipes import RECIPES, Recipe
from sites.sources import Clones

from wattahead.errors import InputError

SITE_FILES = Path(__file__).parent / "sites"


def credits_page(name: str, recipe: Recipe) -> str:
    parts = [f"# Credits and terms of {name}"]
    for source in recipe.sources:
        parts.append(f"{source.credit}\nRead from {source.url} at {source.commit}.\n{source.terms}")
    parts.append(f"## Changes\n\n{recipe.changes}")
    parts.append("Wattahead's licence does not cover these series. Use them for testing only.")
    return "\n\n".join(parts) + "\n"


def build(name: str, clones: Clones, folder: Path) -> None:
    """Write one benchmark's folder. Nothing is written unless all of its sources can be read."""
    tables = RECIPES[name].make(clones)
    folder.mkdir(parents=True, exist_ok=True)
    for stem, table in tables.items():
        rounded = table.round(dict.fromkeys(table.select_dtypes("number"), 5))
        rounded.to_csv(folder / f"{stem}.csv", index_label="time", date_format="%Y-%m-%dT%H:%M:%SZ")
    (folder / "CREDITS.md").write_text(credits_page(name, RECIPES[name]), encoding="utf-8")
    if "measurements" in tables:
        shutil.copyfile(SITE_FILES / f"{name}.toml", folder / "site.toml")


def main(arguments: list[str] | None = None) -> int:
    """Build every named site that can be built, and return 1 if one could not."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("clones", type=Path, help="the folder that holds the clones")
    parser.add_argument("out", type=Path, help="the folder that gets a folder for each site")
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(RECIPES)}; by default all")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in RECIPES]:
        parser.error(f"there is no site {unknown[0]}; choose from {', '.join(RECIPES)}")
    clones, names = Clones(options.clones), options.names or list(RECIPES)
    needed = dict.fromkeys(source for name in names for source in RECIPES[name].sources)
    missing = [source for source in needed if not clones.path(source).is_dir()]
    failed = bool(missing)
    for name in names:
        if any(source in missing for source in RECIPES[name].sources):
            print(f"{name} is not built, because a clone is missing.", file=sys.stderr)
            continue
        try:
            build(name, clones, options.out / name)
        except (InputError, OSError) as error:
            print(f"{name} is not built: {error}", file=sys.stderr)
            failed = True
        else:
            print(f"Built {options.out / name}")
    if missing:
        print("\nMake the missing clones, then run this again:", file=sys.stderr)
    for source in missing:
        command = ["git", "clone", "--bare", source.url, str(clones.path(source))]
        print(shlex.join(command), file=sys.stderr)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
