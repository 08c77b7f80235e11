"""From options as a user types them, on the command line, in a TOML file or in a form, to the library's objects.

The command and the app both go through this package, which is why they give the same result.
"""
