"""Reading flow tables as offices and spreadsheets save them."""
