"""From a fit on the standardised scale to a model on the user's."""
