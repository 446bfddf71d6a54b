"""Named lines of business, independent or under a copula."""
