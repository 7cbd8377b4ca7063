"""From a product's facts to its problem, its plan and the reasons for it."""
