"""The jobs that users run: from a site file to models, plans, bills and reports."""
