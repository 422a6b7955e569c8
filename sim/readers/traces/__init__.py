"""Users' movements from trace files."""
