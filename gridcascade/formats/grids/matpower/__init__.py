"""MATPOWER cases, as `.m` text or as `.mat` files."""
