"""The policies, which turn the chain's state into a decision."""
