"""Panel components that show a page."""
