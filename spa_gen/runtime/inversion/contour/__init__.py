"""The main route: the trapezoid rule on a contour of each row's own, through its saddlepoint."""
