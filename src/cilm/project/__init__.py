"""A project: the folder in which the app keeps an outbreak's files, settings and runs. Nothing here draws a screen."""
