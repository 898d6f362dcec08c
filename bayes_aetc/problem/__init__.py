"""What the user describes, checked: models, options and input rows."""
