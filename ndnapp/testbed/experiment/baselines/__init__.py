"""Other ways to deliver a call, to compare ours with. No node, office or caller of the product imports them."""
