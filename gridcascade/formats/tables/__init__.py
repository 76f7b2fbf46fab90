"""Readers of CSV files and workbooks: outage logs, and lists that name parts of a grid."""
