"""Event studies of policies that are adopted at different dates."""
