"""How a report shows columns and groups: their labels, order and colours."""
