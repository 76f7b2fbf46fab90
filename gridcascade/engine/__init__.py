"""What a cascade is: the stage loop, the base that it starts from, and its record."""
