"""The results as one table, alike on the dashboard, the report and the sheet to sign. `build` makes it."""
