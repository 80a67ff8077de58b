"""Plotly figures, as plain dictionaries: pure functions of results."""
