"""Read the exports of meters, inverter portals and price services.

`features.measurements` calls these modules, and a file passes through them in this order:

1. `documents` opens it, and `formats` turns any format into a grid of text (`cells`).
2. `layout` finds the tables in the grid. `tables` gives each its vendor's profile (`profiles`),
   its times (`time_columns`) and its labelled `series`.
3. `selection` says which series holds which quantity: by an option, by the profile, or by the
   general `vocabulary`. A table with none is refused as what it is (`unusable`).
4. `channels` parses those series (`numbers`, `units`, `times`, `localizing`, `duplicates`), and
   `doubts` checks their meaning against their values.
5. `means` follows each series through all files, and makes mean powers of it (`counters`,
   `intervals`).
6. `combining` makes one quantity of several series, `consumption` tells the load from the import,
   and `flows` completes the power balance.
"""
