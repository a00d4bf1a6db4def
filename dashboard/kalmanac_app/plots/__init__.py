"""Plots of results, as plain data that Bokeh, Matplotlib or HoloViews can draw."""
