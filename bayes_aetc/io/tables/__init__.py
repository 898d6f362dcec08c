"""Users' tables of runs."""
