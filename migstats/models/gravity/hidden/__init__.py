"""Small counts that an office has hidden."""
