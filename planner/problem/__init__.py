"""What a search is given and what it returns: the `Problem`, its margins, the cost of a link, and a `Design`."""
