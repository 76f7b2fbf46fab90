"""`timed` and `planning` in machine code. The plain stage loop defines them, and tests this."""
