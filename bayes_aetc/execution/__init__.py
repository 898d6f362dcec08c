"""Running models: requests, executors and what came of them."""
