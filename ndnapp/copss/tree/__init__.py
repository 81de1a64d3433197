"""The tree: a node's neighbours, the election of a root, and subscriptions."""
