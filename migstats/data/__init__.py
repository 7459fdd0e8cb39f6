"""Reading files, building pair tables, and describing flows."""
