"""Any table, evaluated as Boolean logic on many runs at once."""
