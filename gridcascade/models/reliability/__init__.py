"""A year of operation: its hours, what fails how often, and the event that is drawn from them."""
