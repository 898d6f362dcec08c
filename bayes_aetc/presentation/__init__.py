"""Text, figures and the HTML page, from a `Solution` and a `Diagnosis`."""
