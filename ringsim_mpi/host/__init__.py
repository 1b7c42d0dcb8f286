"""This layer tells what the process was started on, and by whom."""
