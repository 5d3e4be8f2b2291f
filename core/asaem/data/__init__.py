"""From a table and a spec to the arrays that fitting and prediction use, with every check on the way."""
