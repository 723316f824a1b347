"""Tables in the paper's layout: what they hold, and how each format writes them."""
