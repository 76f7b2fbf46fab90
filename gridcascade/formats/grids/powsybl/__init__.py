"""CGMES, XIIDM and UCTE, through the package `pypowsybl`."""
