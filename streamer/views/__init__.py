"""Takes messages, live or from a session folder; gives something to look at.
The dashboard, the report and the terminal share the series, the words and the charts.
"""
