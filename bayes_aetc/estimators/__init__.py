"""From finished runs to a `Solution`."""
