"""Parts and sums that need inversion themselves: layers, large books, and each row's share."""
