"""Readers of users' files. Each ends in a Grid or a table, and none runs what it reads."""
