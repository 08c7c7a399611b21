"""What every other part leans on: types, units, limits of size, validated tables, and small tools."""
