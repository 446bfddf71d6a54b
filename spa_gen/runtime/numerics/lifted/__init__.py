"""Numbers that know more than their value. A user's formula runs on them as it stands."""
