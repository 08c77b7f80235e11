"""The plots of a report, drawn with Matplotlib. `cilm.plots` offers them to users."""
