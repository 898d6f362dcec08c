"""The estimator: the chain of links, the models of a link, and the figures that they give."""
