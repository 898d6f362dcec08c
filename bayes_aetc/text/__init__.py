"""Numbers to and from text, and the wording of refusals, for every layer above."""
