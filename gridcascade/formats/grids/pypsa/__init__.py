"""PyPSA networks, through the package `pypsa`."""
