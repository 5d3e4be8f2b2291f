"""A decoding laid out along its sequences."""
