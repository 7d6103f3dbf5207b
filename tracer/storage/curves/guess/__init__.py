"""The last resort: find the curves in a file that no named format recognises.

`sweeps.guess_curves` takes these steps, for a text or for each sheet:

1. `rows` cuts lines into cells, and `reshape` turns tables that lie on their side.
2. `scan` sorts the rows into a `header`, points, and the lines around them.
3. `notes` finds names and values in those lines, and `facts` says what they mean.
4. `infer` works out a table's layout from its `columns` and their `headings`: `pairing` picks
   voltage and current, `scale` their units, and `conditions` the irradiance and the temperatures.
5. `table` gathers the `cells` as numbers, and `grouping` cuts them into curves.
6. `maker` makes each into a sweep.

A new word for a quantity belongs in `headings`; a new instrument in `formats`.
"""
