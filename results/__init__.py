"""What a run leaves behind, all made from the clock's records."""
