"""Takes a series of results; gives charts as plain data, for the dashboard and the report to draw."""
