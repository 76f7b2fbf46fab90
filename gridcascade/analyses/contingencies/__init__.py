"""What follows from a given outage, and which outages to fear."""
