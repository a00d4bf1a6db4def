"""The Plan measurements page."""
