"""What models and results have in common, and the saved format."""
