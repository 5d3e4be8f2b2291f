"""From a fit on the standardised scale to a model document on the user's."""
