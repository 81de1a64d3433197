"""Delivery: clients' orders, forwarding on the tree, and custody of parcels."""
