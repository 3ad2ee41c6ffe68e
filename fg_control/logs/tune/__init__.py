"""`fg-control tune`: parameters from a log. Each subpackage finds those of one node."""
