"""House rules as data: the price moves and the transfers that they allow."""
