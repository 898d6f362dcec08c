"""Small probabilities of failure: the search, the estimate and what is said of them."""
