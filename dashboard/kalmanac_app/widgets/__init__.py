"""The controls, cards and charts from which pages are built."""
