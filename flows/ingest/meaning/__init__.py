"""Values to facts: `Rows` become the sales, stock and catalogue records that are stored."""
