"""Buildings from map files."""
