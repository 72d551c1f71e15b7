"""Results in, Plotly figures out, as plain dictionaries."""
