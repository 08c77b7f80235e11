"""The page's map: its data, its still picture, and the scripts that draw it."""
