"""The browser app: its screens, and the server that keeps them to this machine."""
