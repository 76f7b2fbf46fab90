"""CSV files and workbooks, whatever they hold: cells, numbers and times."""
