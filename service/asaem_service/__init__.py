"""The HTTP service, its web console and reports, and the `asaem` command."""
