"""Private code that the model families share."""
