"""DC power flow: one factorisation, updates of it for outages, and screens of many outages."""
