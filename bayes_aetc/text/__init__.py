"""Numbers to and from text, JSON and HTML, for every layer above."""
