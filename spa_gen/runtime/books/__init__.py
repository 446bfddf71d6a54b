"""Books: the total of many independent, unlike rows, and each row's share of its tail."""
