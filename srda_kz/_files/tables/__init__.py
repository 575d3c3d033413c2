"""From a table, in whichever format it came, to features and labels.

Start at `table.py`, the type that every format returns, and then `features.from_table`.

- The shape of a table: `layout` (header, body, footers), `orientation` (samples in columns),
  `join` (labels in a second file), `names` (finding a column).
- The meaning of cells: `cells` (numbers and gaps), `quantities` (units), `limits` (detection
  limits), `measurements` (a column of all those), `categories`, `classes`.
- The roles of columns: `roles` (feature or not), `bookkeeping` (ids, dates, remarks), `replicates`,
  `leaks`.
- New rows for a saved model: `matching`.
"""
