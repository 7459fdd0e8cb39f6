"""Period mobility from lifetime mobility."""
