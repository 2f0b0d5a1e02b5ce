"""Every table, plot and page."""
