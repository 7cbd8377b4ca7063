"""Upper bounds on what any policy can expect."""
