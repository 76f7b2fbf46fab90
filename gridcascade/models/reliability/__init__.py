"""The reliability model of a year: its hours, its outage modes, and the contingencies they give."""
