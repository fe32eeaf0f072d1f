"""Takes a session folder; gives the printed report, and the exports as CSV and FIF."""
