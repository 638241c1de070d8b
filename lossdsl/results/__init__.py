"""A solution as tables, prices, a settlement, an audit or a comparison."""
