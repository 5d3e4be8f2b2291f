"""What all routes share: access, bodies, errors, paging, tables and logs."""
