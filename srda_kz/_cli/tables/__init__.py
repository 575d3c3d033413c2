"""From a table, in whichever format it came, to features and labels.

Start at `table.py`, the type that every format returns, and then `features.from_table`.

- `layout` finds the header and the body, and turns a table whose samples are columns.
- `cells` says what the text of one cell means. `columns` reads a whole column as measurements or as
  categories, and `classes` reads one as labels.
- `roles` decides which columns are features, and `features` puts those together, for the training
  rows and for new rows.
- `doubts` looks for what can make a score misleading.
"""
