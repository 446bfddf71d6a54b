"""From a file as people save it to headers and chunks of Arrow columns."""
