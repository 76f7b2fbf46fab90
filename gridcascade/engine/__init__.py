"""The stage loop, and all that draws random numbers for it or makes it fast."""
