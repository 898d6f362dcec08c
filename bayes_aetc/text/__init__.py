"""Numbers to and from text, for every layer above."""
