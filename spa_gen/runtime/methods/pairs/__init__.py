"""The methods for a pair's joint values and its conditionals."""
