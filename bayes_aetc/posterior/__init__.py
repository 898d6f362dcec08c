"""The posterior of one regression: in closed form, and by NUTS on a NumPyro program."""
