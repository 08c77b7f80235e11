"""The options that users give, each declared once, for Python, the command line, TOML files and forms."""
