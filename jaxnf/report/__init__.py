"""Results as terminal tables, JSON, CSV, plots and HTML."""
