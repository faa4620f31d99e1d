"""What can be read off any spectrum: its noise, its landmarks, its quality."""
